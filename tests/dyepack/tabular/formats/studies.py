"""A made-up study as a workbook, and copies of any file with many of its marks."""

import io
from datetime import datetime, timedelta
from zipfile import ZipFile

import numpy as np
import pandas as pd
import xlsxwriter

from dyepack.domains.contract import Arrangement, ReadOptions, Request
from dyepack.domains.registry import Leak, read_original
from dyepack.domains.stored import load_layout
from dyepack.files.sources import Source
from dyepack.states import Marks

PEOPLE = 240


def people(count=PEOPLE, ids=None):
    random = np.random.default_rng(1)
    height = random.normal(170, 9, count).round(1)
    return pd.DataFrame(
        {
            "patient_id": ids or [f"PT-{1000 + at}" for at in range(count)],
            "postcode": [f"0{code}" for code in random.integers(1000, 1020, count)],
            "card": [f"4000123412341{code}" for code in random.integers(10_000, 10_004, count)],
            "note": random.choice(["=1+1", "a\tb", 'said "no"', "fine"], count),
            "seen": [
                datetime(2024, 1, 1) + timedelta(int(x)) for x in random.integers(0, 99, count)
            ],
            "height": height,
            "weight": (random.normal(0, 12, count) + height / 2).round(1),
        }
    )


def workbook(frame=None, more=None, formulas=True):
    """A title, the table with a formula in each row and a total, a summary and a chart."""
    frame, data = people() if frame is None else frame, io.BytesIO()
    options = {"strings_to_formulas": False, "default_date_format": "dd/mm/yyyy", "in_memory": True}
    with xlsxwriter.Workbook(data, options) as book:
        summary, sheet = book.add_worksheet("Summary"), book.add_worksheet("All people")
        sheet.write("A1", "A study of weight")
        sheet.write_row("A3", frame.columns, book.add_format({"bold": True}))
        red, last = book.add_format({"font_color": "red"}), len(frame) + 3
        for row, values in enumerate(frame.itertuples(index=False), 4):
            sheet.write_row(row - 1, 0, values)
        sheet.write("G5", frame.weight[1], red)
        if formulas:
            sheet.write("H3", "bmi")
            for row, bmi in enumerate(frame.weight / (frame.height / 100) ** 2, 4):
                sheet.write_formula(f"H{row}", f"=G{row}/(F{row}/100)^2", None, bmi)
            sheet.write(f"A{last + 1}", "Total")
            sheet.write_formula(f"G{last + 1}", f"=SUM(G4:G{last})", None, frame.weight.sum())
            summary.write_column("A1", ["Mean weight", "patient_id", "That one's weight"])
            mean = f"=AVERAGE('All people'!G4:G{last})"
            summary.write_formula("B1", mean, None, frame.weight.mean())
            summary.write("B2", frame.patient_id.tolist()[7])
            summary.write_formula("B3", "=VLOOKUP(B2,'All people'!A:G,7,0)", None, frame.weight[7])
            chart = book.add_chart({"type": "line"})
            chart.add_series({"values": f"='All people'!$G$4:$G${last}"})
            summary.insert_chart("D2", chart)
        if more:
            more(book, sheet)
    return data.getvalue()


def add_sheet(book, name, frame):
    sheet = book.add_worksheet(name)
    for row, values in enumerate([frame.columns, *frame.itertuples(index=False)]):
        sheet.write_row(row, 0, values)


def read_people(data):
    frame = pd.read_excel(io.BytesIO(data), "All people", header=2, dtype=object)
    return frame[frame.patient_id != "Total"].infer_objects()


def parts(data):
    with ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


class Copies:
    def __init__(self, data, **options):
        self.data, self.source = data, Source.from_bytes(data, "study")
        self.original = read_original(Request(self.source, bytes(16), ReadOptions(**options)))
        self.layout = load_layout(self.original.layout.to_record().to_bytes())
        markable = self.original.markable
        self.states = markable.original.copy()
        chosen = ~markable.protected & (np.random.default_rng(0).random(len(self.states)) < 0.4)
        self.states[chosen] = (self.states[chosen] + 1) % markable.model.states[chosen]
        self.marks = Marks.between(markable.original, self.states)

    def marked(self):
        assert len(self.marks) > 10
        return b"".join(self.layout.render(Source.from_bytes(self.data), self.marks))

    def arranged(self, marks=None, reverse=True):
        """With pseudonyms and reversed, and the real id of each pseudonym."""
        lineup = self.layout.lineup(self.source)
        assert not lineup.immovable and not lineup.irreplaceable
        ids = [str(900_000_000 - 7919 * at) for at in range(len(lineup.ids))]
        arrangement = Arrangement(ids, np.arange(len(lineup.person))[::-1] if reverse else None)
        marks = Marks.between(self.states, self.states) if marks is None else marks
        copy = self.layout.render_arranged(self.source, marks, lineup, arrangement)
        return b"".join(copy), dict(zip(ids, lineup.ids, strict=True))

    def differences(self):
        return list(self.layout.differences(self.source, self.marks))

    def marks_found_in(self, leak):
        """The share of the marks that a trace reads back."""
        states = Leak(Source.from_bytes(leak)).align(self.layout).states
        return np.mean(states[self.marks.points] == self.marks.states)
