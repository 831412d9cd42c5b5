"""A program that reads one file with a native library, and prints what it holds as JSON.

Given a damaged file, those libraries may crash, loop or ask for any amount of memory. So they run
in a process of their own. This script imports nothing of dyepack.

Its arguments are the kind of file, and its limits on memory and seconds. The file comes on standard
input. For a table it prints a list of sheets, each with its columns and their names, if it has any.
For a PDF document or a picture it prints the words of each page, with their positions.
"""

import base64
import io
import json
import math
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, zip_longest
from typing import Any

_NOT_INSTALLED = 3
_SMALLEST_PICTURE = 64, 12  # in pixels
_MOST_PIXELS = 25_000_000  # that Tesseract is given
_TEXT_HEIGHT = 30  # in pixels, at which Tesseract reads best
_FEWEST_EDGES = 20  # of ink along one row of pixels, as a single id has. Most icons have fewer.
_MOST_FRAMES, _FEWEST_LINES = 20, 8

type Box = tuple[float, float, float, float, str]  # a word's left, right, middle and height


def read_statistics(data: io.BytesIO, extension: str) -> Iterator[dict[str, Any]]:
    """Yield the one table of a SAS or SPSS file, as a dict of its names and columns of text."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{extension}")
    columns, _ = read(data, output_format="dict")
    yield {"names": list(columns), "columns": [[*map(spelled, x)] for x in columns.values()]}


def read_spreadsheet(data: io.BytesIO) -> Iterator[dict[str, Any]]:
    """Yield each sheet as a dict with its columns of text, less empty rows and columns."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(data)
    for name in book.sheet_names:
        rows = [[*map(spelled, row)] for row in book.get_sheet_by_name(name).to_python()]
        columns = zip_longest(*filter(any, rows), fillvalue="")
        yield {"names": None, "columns": [*filter(any, columns)]}


def spelled(value: Any) -> str:
    """Return a cell as text. A missing value is empty, and a whole number has no decimals."""
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value)


def read_pdf(data: io.BytesIO, deadline: float) -> dict[str, Any]:
    """Return the words of each page and picture, the attached files, and a count of unread ones."""
    import pypdfium2 as pdfium

    document, unread = pdfium.PdfDocument(data.getvalue()), 0
    pages: list[list[Box] | None] = []
    for page in document:
        pages.append(list(words_on(page.get_textpage())))
        for image in page.get_objects([pdfium.raw.FPDF_PAGEOBJ_IMAGE]):
            width, height = image.get_px_size()
            if width < _SMALLEST_PICTURE[0] or height < _SMALLEST_PICTURE[1]:
                continue
            unread += 1
            if shutil.which("tesseract") and time.monotonic() < deadline:
                with suppress(pdfium.PdfiumError, ImportError, subprocess.SubprocessError):
                    pages.append(words_in(image.get_bitmap(render=True).to_pil()))
                    unread -= pages[-1] is not None
    attached = map(document.get_attachment, range(document.count_attachments()))
    files = [(x.get_name(), base64.b64encode(x.get_data()).decode()) for x in attached]
    return {"pages": pages, "files": files, "unread": unread}


def words_on(page: Any) -> Iterator[Box]:
    """Yield the words of a PDF page's text, turned so that they read from left to right."""
    from pypdfium2 import raw

    count = page.count_chars()
    if len(text := page.get_text_range()) != count:
        text = "".join(chr(min(raw.FPDFText_GetUnicode(page, x), 0xD7FF)) for x in range(count))
    turns = round(raw.FPDFText_GetCharAngle(page, count // 2) / (math.pi / 2)) % 4 if count else 0

    def box(at: int) -> tuple[float, float, float, float]:
        left, bottom, right, top = page.get_charbox(at, loose=True)
        for _ in range(turns):
            left, bottom, right, top = -top, left, -bottom, right
        return left, right, -(top + bottom) / 2, top - bottom

    for word in re.finditer(r"[^\s\0]+", text):
        start, end = word.span()
        # Two cells may stand so close that PDFium puts no space between them.
        has_digits = any(map(str.isdigit, word[0]))
        first = last = box(start)
        for at in range(start + 1, end) if has_digits else range(max(start + 1, end - 1), end):
            own = box(at)
            if has_digits and abs(own[0] - last[1]) > 0.12 * own[3]:
                yield first[0], last[1], *first[2:], text[start:at]
                start, first = at, own
            last = own
        yield first[0], last[1], *first[2:], text[start:end]


def read_picture(data: io.BytesIO) -> dict[str, Any]:
    """Return the words of a picture, or of each page of a TIFF, in the form that `read_pdf` has."""
    from PIL import Image, ImageOps, ImageSequence

    image = Image.open(data, formats=["PNG", "JPEG", "GIF", "TIFF", "BMP", "WEBP"])
    count = getattr(image, "n_frames", 1) if image.format == "TIFF" else 1
    frames = islice(ImageSequence.Iterator(image), min(count, _MOST_FRAMES))
    pages = [words_in(ImageOps.exif_transpose(frame)) for frame in frames]
    return {"pages": pages, "files": [], "unread": count - len(pages) + pages.count(None)}


def words_in(image: Any) -> list[Box] | None:
    """Return the words that Tesseract sees in a picture, or None if it has illegible text."""
    import numpy as np
    from PIL import Image

    white = Image.new("RGBA", image.size, "white")
    grey = np.array(Image.alpha_composite(white, image.convert("RGBA")).convert("L"), np.int16)
    # Each band of rows has its own background, since frames are shown with stripes. A rule is too
    # thin to be a band.
    shades = np.pad(np.median(grey[:, ::3], axis=1), 6, "edge")
    background = np.median(np.lib.stride_tricks.sliding_window_view(shades, 13), axis=1)
    ink = np.abs(grey - background[:, None].astype(np.int16))
    ink[ink < 24] = 0
    rules = _in_rules(ink > 0, 60) | _in_rules(ink.T > 0, 45 + len(ink) // 40).T
    ink[rules] = 0
    edges = np.flatnonzero(np.diff((ink > 64).any(axis=1), prepend=False, append=False))
    heights = [x for x in edges[1::2] - edges[::2] if x > 4]
    strokes = np.count_nonzero(np.diff(ink > 64, axis=1), axis=1).max(initial=0)
    if not heights or strokes < _FEWEST_EDGES:
        return []
    height = float(np.median(heights))
    scale = _TEXT_HEIGHT / height if height < 100 else 2 if max(image.size) < 1500 else 1
    scale = min(max(scale, 0.5), 4, math.sqrt(_MOST_PIXELS / ink.size), 30_000 / max(ink.shape))
    clean = Image.fromarray(
        np.pad(255 - ink * (255 / ink.max()), 8, constant_values=255).astype("u1")
    )
    size = round(clean.width * scale), round(clean.height * scale)
    clean.resize(size, Image.Resampling.BICUBIC).save(file := io.BytesIO(), "PPM")
    command = ["tesseract", "stdin", "stdout", "--psm", "6", "-c", "tessedit_do_invert=0", "tsv"]
    done = subprocess.run(command, input=file.getvalue(), capture_output=True, check=True)
    rows = (line.split("\t") for line in done.stdout.decode(errors="replace").splitlines()[1:])
    words: list[Box] = []
    middle, tall, doubts = 0.0, 0, []
    for level, *_, left, top, width, high, confidence, text in rows:
        doubts += [float(confidence) < 70] * bool(text.strip())
        if level == "4":  # a line, whose words follow
            middle, tall = int(top) + int(high) / 2, int(high)
        elif text.strip(" |") and (float(confidence) > 50 or re.search(r"\w.*\w|^\d$", text)):
            words.append((int(left), int(left) + int(width), middle, tall, text.strip(" |")))
    is_text = len(heights) >= _FEWEST_LINES and len(doubts) > 4 * _FEWEST_LINES
    return None if is_text and 5 * sum(doubts) > 3 * len(doubts) else words


def _in_rules(is_set: Any, length: int) -> Any:
    """Flag the pixels of the lines that run across a table: whole, or in a piece for each cell.

    A whole line has at least `length` pixels.
    """
    import numpy as np

    flat = np.pad(is_set, ((0, 0), (1, 1))).ravel()
    starts, stops = (np.flatnonzero(flat[1:] != flat[:-1]) + 1).reshape(-1, 2).T
    rows, sizes = starts // (is_set.shape[1] + 2), stops - starts
    # Text never has most of a row, or of a column, in strokes as long as this.
    in_strokes = np.bincount(rows, sizes * (sizes >= length // 5), len(is_set))
    is_rule = in_strokes > max(0.7 * np.count_nonzero(is_set.any(axis=0)), 2 * length)
    steps, is_long = np.zeros(len(flat), np.int8), (sizes >= length) | is_rule[rows]
    steps[starts[is_long]], steps[stops[is_long]] = 1, -1
    return steps.cumsum(dtype=np.int8).astype(bool).reshape(len(is_set), -1)[:, 1:-1]


def main(kind: str, memory: str, seconds: str) -> None:
    """Read a file of this `kind` from standard input, and print what it holds as JSON.

    `memory`, in bytes, and `seconds` limit this process.
    """
    with suppress(ImportError):  # On Windows, only the parent's timeout limits it.
        import resource

        for name, most in {"DATA": memory, "CPU": seconds, "CORE": "0"}.items():
            with suppress(ValueError, OSError):  # A lower limit is set already, or macOS has none.
                resource.setrlimit(getattr(resource, f"RLIMIT_{name}"), (int(most), int(most)))
    data = io.BytesIO(sys.stdin.buffer.read())
    found: Any
    try:
        if kind == "pdf":
            found = read_pdf(data, time.monotonic() + 2 * int(seconds))
        elif kind == "picture":
            found = read_picture(data)
        else:
            is_statistics = kind in ("sas7bdat", "por")
            sheets = read_statistics(data, kind) if is_statistics else read_spreadsheet(data)
            found = [sheet for sheet in sheets if sheet["columns"]]
    except ModuleNotFoundError as error:
        sys.stdout.write(str(error.name))
        sys.exit(_NOT_INSTALLED)
    sys.stdout.write(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
