"""The forms in which a data frame leaks, each made by the program that really makes it."""

import base64
import bz2
import contextlib
import html
import io
import json
import lzma
import pickle
import pprint
import sqlite3
import subprocess
import zlib
from compression import zstd

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from matplotlib import get_data_path
from PIL import Image, ImageDraw, ImageFont

from tests.dyepack.files.archives import tarred, zipped


def staff(rows=400, seed=1):
    """A table with spaces and commas in its cells, dates, negative numbers and blanks."""
    rng = np.random.default_rng(seed)
    roles = ["Sales Executive", "Research & Development", "Grade <=5", "Nurse, senior"]
    frame = pd.DataFrame(
        {
            "employee_id": 1_000_000 + rng.permutation(900_000)[:rows],
            "age": rng.integers(18, 70, rows),
            "job role": rng.choice(roles, rows),
            "hired": (np.datetime64("2001-01-01") + rng.integers(0, 7000, rows)).astype(str),
            "income": rng.integers(1000, 20_000, rows),
            "height": rng.normal(170, 9, rows).round(1),
            "balance": rng.normal(0, 40, rows).round(1),
        }
    )
    for name in "daily_rate", "monthly_rate", "hourly_rate", "distance", "bonus", "hours":
        frame[name] = rng.integers(100, 999, rows)
    frame.loc[3::17, "balance"] = np.nan
    return frame


def shown(frame, **options):
    """What pandas prints, with every row and column unless the options say otherwise."""
    options = {"max_rows": None, "max_columns": None, "width": 80} | options
    with pd.option_context({f"display.{name}": x for name, x in options.items()}):
        return repr(frame)


def polars_shown(frame, method="__repr__"):
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200):
        return getattr(pl.from_pandas(frame), method)()


def notebook(*outputs, source="df"):
    cell = {"cell_type": "code", "metadata": {}, "outputs": outputs, "source": [source]}
    return json.dumps({"cells": [cell], "metadata": {}, "nbformat": 4}, indent=1)


def result(**views):
    data = {kind.replace("_", "/"): x.splitlines(keepends=True) for kind, x in views.items()}
    return {"output_type": "execute_result", "data": data, "metadata": {}}


def stream(text):
    return {"output_type": "stream", "name": "stdout", "text": text.splitlines(keepends=True)}


def markdown(frame):
    rows = [
        list(frame),
        ["---:"] * frame.shape[1],
        *frame.astype(object).fillna("").astype(str).to_numpy(),
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def dump(frame):
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        pd.DataFrame({"code": [1, 2], "name": ["a", "b"]}).to_sql("codes", database, index=False)
        frame.to_sql("staff", database, index=False)
        return "\n".join(database.iterdump())


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def screenshot(text, size=15, colours=("black", "white")):
    font = ImageFont.truetype(f"{get_data_path()}/fonts/ttf/DejaVuSansMono.ttf", size)
    box = ImageDraw.Draw(Image.new("L", (1, 1))).multiline_textbbox((9, 9), text, font, spacing=7)
    image = Image.new("RGB", (box[2] + 9, box[3] + 9), colours[1])
    ImageDraw.Draw(image).multiline_text((9, 9), text, colours[0], font, spacing=7)
    return saved(lambda file: image.save(file, "PNG"))


def office(frame, kind):
    """Only the tags that Word and PowerPoint write around a table, with a cell split in runs."""
    space, main = ("w", "word/document.xml") if kind == "docx" else ("a", "ppt/slides/slide1.xml")
    cell = "<X:tc><X:tcPr/><X:p><X:r><X:t>{}</X:t></X:r><X:r><X:t>{}</X:t></X:r></X:p></X:tc>"
    rows = [list(frame), *frame.astype(object).fillna("").astype(str).to_numpy()]
    cells = ("".join(cell.format(x[:2], html.escape(x[2:])) for x in row) for row in rows)
    table = "".join(f"<X:tr>{row}</X:tr>" for row in cells)
    body = f"<X:body><X:p><X:t>Staff in 2024</X:t></X:p><X:tbl>{table}</X:tbl></X:body>"
    members = {main: body.replace("X:", f"{space}:").encode()}
    return zipped(members | ({} if kind == "docx" else {"ppt/presentation.xml": b"<p/>"}))


def _with_other_types(frame):
    types = {"job role": "category", "age": "Int64", "balance": "Float64", "height": "float32"}
    return frame.astype(types | {"hired": "datetime64[ns]"})


FORMS = {
    "pandas print": lambda x: f"Loaded 3 files in 12 s\n{shown(x, width=999)}\nDone in 2 s\n",
    "wrapped print": shown,
    "named index": lambda x: shown(x.set_index("employee_id")),
    "polars print": polars_shown,
    "polars HTML": lambda x: notebook(result(text_html=polars_shown(x, "_repr_html_"))),
    "notebook": lambda x: notebook(result(text_html=x.to_html(), text_plain=repr(x))),
    "stream": lambda x: notebook(stream((text := shown(x))[:500]), stream(text[500:])),
    "head and tail": lambda x: notebook(stream(shown(x[:9]) + "\n"), stream(shown(x[5:]))),
    "HTML": lambda x: f"<h1>Staff</h1>{'<p>Some words.</p>' * 999}{x.to_html(index=False)}",
    "HTML unescaped": lambda x: x.to_html(escape=False),
    "HTML index": lambda x: x.set_index("employee_id").to_html(),
    "Markdown": lambda x: f"# Staff\n\nOf 2024:\n{markdown(x)}\nThat is all.\n",
    "fenced print": lambda x: f"# Staff\n\n```\n{shown(x)}\n```\n",
    "CSV in code": lambda x: f'import io\n\nDATA = """{x.to_csv(index=False)}"""\nprint(DATA)\n',
    "records in code": lambda x: f"rows = {pprint.pformat(x.to_dict('records'), sort_dicts=False)}",
    "columns in code": lambda x: notebook(source=f"df = pd.DataFrame({x.to_dict('list')})"),
    "rows in code": lambda x: f"pd.DataFrame(\n{x.to_numpy().tolist()},\ncolumns={list(x)})",
    "SQL": dump,
    "SQL in Markdown": lambda x: f"Here's the fixture:\n```sql\n{dump(x)}\n```\n",
    **{f"pickle {n}": lambda x, n=n: pickle.dumps(x, n) for n in range(6)},
    "pickle of objects": lambda x: pickle.dumps(x.astype({"job role": object})),
    "pickle of types": lambda x: pickle.dumps(_with_other_types(x)),
    "pickle of Arrow": lambda x: pickle.dumps(x.convert_dtypes(dtype_backend="pyarrow")),
    "pickle of a table": lambda x: pickle.dumps(pa.Table.from_pandas(x)),
    "pickle of an index": lambda x: pickle.dumps(x.set_index(["employee_id", "age"]), 2),
    "pickle of records": lambda x: pickle.dumps({"staff": x.to_dict("records"), "version": 2}),
    "pickle of an array": lambda x: pickle.dumps(x.to_records(index=False), 3),
    "packed pickle": lambda x: tarred({"a.zst": zstd.compress(bz2.compress(pickle.dumps(x)))}),
    "deflated pickle": lambda x: zlib.compress(pickle.dumps(x), 3),
    "git object": lambda x: zlib.compress(b"blob 9\0" + markdown(x).encode()),
    "packed notebook": lambda x: lzma.compress(notebook(stream(shown(x))).encode()),
    "docx": lambda x: office(x, "docx"),
    "pptx": lambda x: office(x, "pptx"),
}

# These are read by the readers of data, and give no table of their own.
FILES_INSIDE = {
    "pickle of Polars": lambda x: pickle.dumps(pl.from_pandas(x)),
    "workbook in a deck": lambda x: zipped(
        {"ppt/presentation.xml": b"<p/>", "ppt/embeddings/a.xlsx": saved(x.to_excel)}
    ),
    "picture": lambda x: screenshot(shown(x, width=999)),
    "picture in a notebook": lambda x: notebook(
        result(image_png=base64.encodebytes(screenshot(shown(x), 14, ("#ddd", "#222"))).decode())
    ),
}

_R_SCRIPT = """
x <- read.csv("staff.csv", check.names = FALSE, stringsAsFactors = TRUE)
x$hired <- as.Date(x$hired)
square <- compiler::cmpfun(function(a) if (a > 1) sapply(1:a, function(b) b * b) else a)
model <- lm(income ~ 1, x["income"])
saveRDS(x, "rds")
saveRDS(tibble::as_tibble(x), "rds 2", version = 2, compress = "xz")
saveRDS(list(staff = x, count = 1:10), "rds as text", ascii = TRUE, compress = FALSE)
writeBin(serialize(x, NULL, xdr = FALSE), "rds native")
save(square, model, x, file = "RData", compress = "bzip2")
capture.output(print(x), file = "R print")
writeLines(paste("##", capture.output(print(x))), "knitr")
options(pillar.sigfig = 7, cli.num_colors = 256)
capture.output(print(tibble::as_tibble(x), n = Inf, width = Inf), file = "tibble")
x[c("job role", "hired")] <- lapply(x[c("job role", "hired")], as.character)
dput(x, "dput")
"""
R_FORMS = ("rds", "rds 2", "rds as text", "rds native", "RData")
R_FORMS += ("R print", "knitr", "tibble", "dput")


def made_by_r(rscript, frame, folder):
    frame.to_csv(folder / "staff.csv", index=False)
    subprocess.run([rscript, "-"], input=_R_SCRIPT.encode(), cwd=folder, check=True)
    return {name: (folder / name).read_bytes() for name in R_FORMS}


def printed_by_office(soffice, frame, folder):
    """A PDF document, on as many pages across and down as the table needs."""
    frame.to_csv(folder / "sheet.csv", index=False)
    profile = f"-env:UserInstallation=file://{folder}/profile"
    command = [soffice, profile, "--headless", "--convert-to", "pdf", "sheet.csv"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return (folder / "sheet.pdf").read_bytes()
