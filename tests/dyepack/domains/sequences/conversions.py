"""What a leaker does to a table. Tables are lists of rows, header first, read with `csv`."""

import csv
import gzip
import io
from datetime import datetime
from random import Random

import openpyxl


def parse(data, delimiter=","):
    if data[:2] == b"\x1f\x8b":
        data = gzip.decompress(data)
    return list(csv.reader(io.StringIO(data.decode(), newline=""), delimiter=delimiter))


def as_csv(rows, delimiter=",", **manner):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **{"lineterminator": "\n", **manner}).writerows(rows)
    return text.getvalue().encode()


def as_xlsx(rows, notes=None):
    """Numbers and ISO dates become typed cells, as when a spreadsheet opens the file."""
    book = openpyxl.Workbook(write_only=True)
    if notes:
        book.create_sheet("Notes").append([notes])
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append([_typed(cell) for cell in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def merged(first, second, seed=0):
    """Two colluders' copies, with a coin tossed for each cell."""
    random = Random(seed)
    return [
        [random.choice(cells) for cells in zip(*rows, strict=True)]
        for rows in zip(first, second, strict=True)
    ]


def shuffled(rows, share=1.0, seed=0):
    return [rows[0], *Random(seed).sample(rows[1:], round(share * (len(rows) - 1)))]


def without(rows, *names):
    kept = [i for i, name in enumerate(rows[0]) if name not in names]
    return [[row[i] for i in kept] for row in rows]


def columns_moved(rows, seed=0):
    order = Random(seed).sample(range(len(rows[0])), len(rows[0]))
    return [[row[i] for i in order] for row in rows]


def columns_renamed(rows):
    return [[f"v{i + 1}" for i in range(len(rows[0]))], *rows[1:]]


def rewritten(rows, name, change):
    at = rows[0].index(name)
    return [rows[0], *([*row[:at], change(row[at]), *row[at + 1 :]] for row in rows[1:])]


def _typed(cell):
    for kind in (int, float, lambda text: datetime.fromisoformat(text).replace(tzinfo=None)):
        try:
            return kind(cell)
        except ValueError:
            pass
    return cell or None
