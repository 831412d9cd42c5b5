"""Made-up tables as delimited text, workbooks and Parquet."""

import csv
import gzip
import io
import re
from datetime import UTC, date, datetime
from decimal import Decimal
from random import Random

import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter

from dyepack.domains.tables.examples import months, transactions, visits
from dyepack_client import File
from tests.end_to_end.pinned_formats.cases import CARRIERS, Case, delimited, with_carriers, zipped

ROWS, RATE = 100, 0.15
VISITS = HEADER, *BODY = visits(ROWS)
TITLE = [["Visits to the clinic, 2024"], ["Made up for tests"], []]
UNITS = ["", "", "", "", "cm", "kg", "kg/m2", "", "mmHg", "mmol/L", "EUR"]
TOTAL = ["Total", *[""] * 9, f"{sum(float(row[-1]) for row in BODY):.2f}"]
NOTE = ["Source: the made-up records of a clinic", *[""] * 10]
FRAMED = [*TITLE, HEADER, UNITS, *BODY, TOTAL, NOTE]
LONG, WIDE = transactions(10, 30), months(12)
LONG_OPTIONS, WIDE_OPTIONS = {"column": "kind"}, {"column": "2023-01:2025-12"}


def cases():
    for name, file, carriers, options in (*_text(), *_workbooks(), *_parquet_files()):
        extra = {"carriers": carriers} if carriers else {}
        yield from with_carriers(name, file, **extra, rate=RATE, **options)
    yield Case("csv-no-options", File("visits.csv", delimited(visits(300))), {})
    more = visits(ROWS + 40)
    for number, file in enumerate(
        (
            File("visits.csv", delimited(FRAMED)),
            File("visits.xlsx", workbook({"Visits": more})),
            File("visits.parquet", parquet(visits(ROWS + 80))),
        )
    ):
        options = CARRIERS["all"] | {"rate": RATE}
        yield Case(f"table-release-{number + 1}-{file.name[7:]}", file, options, "table releases")


def _text():
    def text(name, content, carriers=None, suffix="csv", **options):
        return name, File(f"table.{suffix}", content), carriers, options

    plain, one = delimited(VISITS), ["all"]
    commas = [[re.sub(r"^(\d+)\.(\d+)$", r"\1,\2", x) for x in row] for row in FRAMED]
    yield text("csv", plain)
    yield text("csv-title-units-footer", delimited(FRAMED), CARRIERS)
    yield text("csv-title", delimited([*TITLE, *VISITS]), one)
    yield text("csv-units", delimited([HEADER, UNITS, *BODY]), one)
    yield text("csv-footer", delimited([*VISITS, [], TOTAL, NOTE]), one)
    labels = [f"The {name} as measured" for name in HEADER]
    yield text("csv-three-header-rows", delimited([HEADER, labels, UNITS, *BODY]), one)
    broken = [["# exported for tests"], HEADER, *BODY[:50], [], ["# page 2"], HEADER, *BODY[50:]]
    yield text("csv-comments-repeated-header", delimited(broken))
    yield text("csv-headerless", delimited(BODY), id_column="2")
    yield text("csv-headerless-numbers", delimited(x[4:7] + x[8:] for x in BODY), ["order"])
    yield text("tsv", delimited(VISITS, "\t"), one, suffix="tsv")
    yield text("csv-decimal-commas", delimited(commas, ";", "\r\n", "utf-8-sig"))
    yield text("csv-pipes-cr", delimited(VISITS, "|", "\r").rstrip(), one)
    aligned = "".join("".join(f"{x or 'NA':>12}" for x in row) + "\n" for row in VISITS)
    yield text("csv-aligned-spaces", aligned.encode(), one, suffix="txt")
    yield text("csv-all-quoted", delimited(VISITS, quoting=csv.QUOTE_ALL), one)
    yield text("csv-gzip", gzip.compress(delimited(FRAMED), mtime=0), one, suffix="csv.gz")
    yield text("csv-zip", zipped({"visits.csv": plain, "README.txt": "Made up.\n"}), suffix="zip")
    yield text("csv-utf16", delimited(FRAMED, "\t", "\r\n", "utf-16"), suffix="txt")
    yield text("csv-utf16-big-endian", delimited(VISITS, encoding="utf-16-be"), one)
    yield text("csv-utf32", delimited(visits(70), encoding="utf-32"), one)
    yield text("csv-windows-1252-notes", delimited(_with_notes(), encoding="cp1252"))
    yield text("csv-ledger", delimited(_ledger()))
    yield text("csv-duplicate-rows", delimited(x[3:] for x in VISITS + BODY[:15]), ["order"])
    chosen = {"mark": ["sex", "cost:20", "systolic"], "keep": "weight_kg"}
    yield text("csv-mark-keep-protect", plain, protect=BODY[0][1].encode() + b"\n", **chosen)
    for name, ids in {
        "uuid": lambda x: f"{int(x[1:]):08x}-1234-4abc-8def-0123456789ab",
        "hex": lambda x: f"{int(x[1:]) * 7**30 % 16**20:020x}",
        "long-digit": lambda x: f"MRN-000012{x[1:]}",
        "numeric": lambda x: x[1:],
    }.items():
        rows = [HEADER[1:2] + HEADER[3:], *([ids(x[1]), *x[3:]] for x in BODY)]
        yield text(f"csv-{name}-ids", delimited(rows), ["pseudonyms"])
    yield text("long-csv", delimited(LONG), CARRIERS, **LONG_OPTIONS)
    framed = [["Transactions"], [], LONG[0], [*[""] * 5, "EUR"], *LONG[1:], TOTAL[:5] + TOTAL[-1:]]
    yield text("long-csv-title-units-footer", delimited(framed), **LONG_OPTIONS)
    yield text("long-csv-headerless", delimited(LONG[1:]), column="4", id_column="2")
    yield text("long-one-column", delimited(x[3:4] for x in LONG), ["marks"])
    yield text("wide-csv", delimited(WIDE), **WIDE_OPTIONS)
    framed = [["States by month"], [], *WIDE, NOTE[:1] + [""] * 37]
    packed = gzip.compress(delimited(framed, "\t"), mtime=0)
    yield text("wide-tsv-gzip-title-footer", packed, suffix="tsv.gz", **WIDE_OPTIONS)


def _with_notes():
    """Free text with quotes, line breaks and accents, which mentions the patient's id."""
    notes = ('Zoë saw {}, "briefly"', "/scans/{}.nii", "café\nfor {}", "")
    return [[*HEADER, "note"], *([*x, notes[n % 4].format(x[1])] for n, x in enumerate(BODY))]


def _ledger():
    """Grouped thousands, negatives in brackets, a sum of two columns and a running total."""

    def money(cents):
        return f"({-cents / 100:,.2f})" if cents < 0 else f"{cents / 100:,.2f}"

    draw, balance = Random(0).random, 0
    rows = [["customer_id", "date", "net", "fee", "gross", "balance", "weight"]]
    for row in range(ROWS):
        net, fee = int(draw() * 500_000) - 100_000, int(draw() * 9000)
        balance += net + fee
        day = date.fromordinal(738_900 + row).strftime("%d.%m.%Y")
        amounts = map(money, (net, fee, net + fee, balance))
        rows.append([f"C{row * 37 % 1000:04}", day, *amounts, f"{1000 + draw() * 9000:,.1f}"])
    return rows


def _workbooks():
    def book(name, sheets, carriers=None, chart=False, **options):
        return name, File("table.xlsx", workbook(sheets, chart)), carriers, options

    yield book("xlsx", {"Visits": VISITS})
    yield book("xlsx-title-units-footer", {"Visits": FRAMED}, CARRIERS)
    yield book("xlsx-headerless", {"Visits": BODY}, id_column="2")
    yield book("xlsx-offset", {"Visits": [[], [], *(["", *x] for x in _with_notes())]})
    yield book("xlsx-stacked-sheets", {"Spring": VISITS[:71], "Summer": [HEADER, *BODY[70:]]})
    people = {x[1]: [x[1], x[3], x[4]] for x in BODY}
    sheets = {
        "About": [["Made up for tests"], [f"Ask about {BODY[0][1]}"]],
        "Patients": [["patient_id", "sex", "height_cm"], *people.values()],
        "Visits": [x[:3] + x[5:6] + x[8:] for x in VISITS],
    }
    yield book("xlsx-joined-sheets", sheets)
    yield book("xlsx-repeated-column", {"Visits": VISITS, "Costs": [x[::10] for x in VISITS]})
    yield book("xlsx-formulas-chart", _formulas(), ["marks", "all", "exact"], chart=True)
    yield book("long-xlsx", {"Transactions": [["Transactions"], [], *LONG]}, **LONG_OPTIONS)
    yield book("wide-xlsx", {"Months": WIDE}, **WIDE_OPTIONS)


def _formulas():
    """A cell that is a pair holds a formula and its cached value."""
    rows, costs = [[*HEADER, "with_tax"]], [float(x[-1]) for x in BODY]
    for n, x in enumerate(BODY, 2):
        bmi = (f"=ROUND(F{n}*10000/(E{n}*E{n}),1)", float(x[6]))
        band = (f'=IF(G{n}<25,"normal",IF(G{n}<30,"overweight","obese"))', x[7])
        rows.append([*x[:6], bmi, band, *x[8:], (f"=K{n}*1.2", float(x[-1]) * 1.2)])
    span = f"K2:K{ROWS + 1}"
    rows.append(["Total", *[""] * 9, (f"=SUM({span})", sum(costs))])
    lookup = f'=VLOOKUP("{BODY[3][0]}",Visits!A2:K{ROWS + 1},11,FALSE)'
    summary = [
        ["Mean cost", (f"=AVERAGE(Visits!{span})", sum(costs) / ROWS)],
        ["Dear visits", (f'=COUNTIF(Visits!{span},">200")', sum(x > 200 for x in costs))],
        ["One visit", (lookup, costs[3])],
        ["A macro", (f"=SCORE(Visits!{span})", 7)],
    ]
    return {"Visits": rows, "Summary": summary}


def workbook(sheets, chart=False):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"default_date_format": "yyyy-mm-dd"}) as book:
        book.set_properties({"created": datetime(2024, 1, 1, tzinfo=UTC)})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for r, row in enumerate(rows):
                for c, cell in enumerate(row):
                    if isinstance(cell, tuple):
                        sheet.write_formula(r, c, cell[0], None, cell[1])
                    elif cell:
                        sheet.write(r, c, _typed(cell))
        if chart:
            drawn = book.add_chart({"type": "line"})
            drawn.add_series({"values": f"=Visits!$K$2:$K${ROWS + 1}"})
            sheet.insert_chart("D2", drawn)
            book.worksheets()[0].write_comment("B5", f"Call {BODY[3][1]}")
    return data.getvalue()


def _parquet_files():
    def file(name, content, carriers=None, **options):
        return name, File("table.parquet", content), carriers, options

    yield file("parquet", parquet(VISITS), CARRIERS)
    columns = dict(zip(HEADER, zip(*BODY, strict=True), strict=True))
    moments = [datetime.fromisoformat(f"{day}T08:00Z") for day in columns["date"]]
    typed = {
        "patient_id": pa.array([int(x[1:]) for x in columns["patient_id"]], pa.int32()),
        "date": pa.array(moments, pa.timestamp("ms", "UTC")),
        "sex": pa.array(columns["sex"]).dictionary_encode(),
        "weight_kg": pa.array(map(float, columns["weight_kg"]), pa.float32()),
        "systolic": pa.array(map(int, columns["systolic"]), pa.int16()),
        "cost": pa.array(map(Decimal, columns["cost"]), pa.decimal128(8, 2)),
        "glucose": pa.array([float(x) / 3 if x else None for x in columns["glucose"]]),
        "insured": pa.array([row % 3 == 0 for row in range(ROWS)]),
        "codes": pa.array([[row % 5, 7] for row in range(ROWS)]),
    }
    table = pa.table(typed, metadata={"about": "made up"})
    yield file("parquet-types-row-groups", _written(table, compression="zstd", row_group_size=50))
    yield file("long-parquet", parquet(LONG), **LONG_OPTIONS)
    yield file("wide-parquet", parquet(WIDE), **WIDE_OPTIONS)


def parquet(rows):
    columns = zip(*rows, strict=True)
    return _written(pa.table({name: list(map(_typed, cells)) for name, *cells in columns}))


def _written(table, **options):
    pq.write_table(table, data := io.BytesIO(), **options)
    return data.getvalue()


def _typed(cell):
    if re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
        return date.fromisoformat(cell)
    if re.fullmatch(r"-?\d+(\.\d+)?", cell):
        return float(cell) if "." in cell else int(cell)
    return cell or None
