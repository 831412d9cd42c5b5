import io
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from dyepack.carriers.choice import Wanted, choose
from dyepack.errors import InputError
from tests.dyepack.files.archives import zipped
from tests.dyepack.tabular.formats.studies import (
    PEOPLE,
    Copies,
    add_sheet,
    parts,
    people,
    read_people,
    workbook,
)

TEXTS = ["patient_id", "postcode", "card", "note", "seen"]
SHEET = "xl/worksheets/sheet2.xml"


@pytest.fixture(scope="module")
def study():
    return Copies(workbook())


def sheet_of(data, name, **options):
    return pd.read_excel(io.BytesIO(data), name, **options)


def assert_formulas_hold(copy):
    frame, summary = read_people(copy), sheet_of(copy, "Summary", header=None, dtype=object)[1]
    assert np.allclose(frame.bmi, frame.weight / (frame.height / 100) ** 2, rtol=1e-12)
    total = sheet_of(copy, "All people", header=2).weight.iloc[-1]
    assert (total, summary[0]) == pytest.approx((frame.weight.sum(), frame.weight.mean()), 1e-12)
    assert [summary[2]] == frame.weight[frame.patient_id == summary[1]].tolist()


def test_only_measurements_change_and_every_kept_value_follows(study):
    copy = study.marked()
    before, after = read_people(study.data), read_people(copy)
    assert before[TEXTS].equals(after[TEXTS]) and after.postcode[0].startswith("0")
    assert (before.weight != after.weight).sum() > 10 < (before.height != after.height).sum()
    assert_formulas_hold(copy)
    assert b"numCache" in parts(study.data)["xl/charts/chart1.xml"]
    assert b"numCache" not in parts(copy)["xl/charts/chart1.xml"]
    assert copy == study.marked() and study.marks_found_in(copy) == 1


def test_styles_formulas_and_other_parts_are_kept(study):
    copy = study.marked()
    ours, theirs = (openpyxl.load_workbook(io.BytesIO(data)) for data in (study.data, copy))
    assert ours.sheetnames == theirs.sheetnames
    for rows in zip(ours["All people"].rows, theirs["All people"].rows, strict=True):
        for old, new in zip(*rows, strict=True):
            assert (old.data_type, old.style_id) == (new.data_type, new.style_id)
            assert old.data_type == "n" or old.value == new.value
    before, after = parts(study.data), parts(copy)
    assert list(before) == list(after)
    assert all(before[x] == after[x] for x in before if not re.search("sheet|chart|String", x))


def test_a_marked_number_is_spelled_as_the_others_are():
    members = parts(workbook())
    as_excel_does = lambda found: b"<v>%.17g</v>" % float(found[1])  # noqa: E731
    members[SHEET] = re.sub(rb"<v>(\d+\.\d)</v>", as_excel_does, members[SHEET])
    long = rb'<c r="[FG]\d+"><v>[\d.]{9}'
    assert len(re.findall(long, members[SHEET])) > 100
    assert not re.findall(long, parts(Copies(zipped(members)).marked())[SHEET])


def test_a_formula_that_cannot_be_calculated_keeps_its_value_only_if_no_mark_reaches_it():
    def more(book, sheet):
        other = book.add_worksheet("Macros")
        other.write_formula("A1", "=OWNMEAN('All people'!G:G)", None, 85.1)
        other.write_formula("B1", "=OWNCOUNT('All people'!B:B)", None, 20)
        other.write_formula("C1", "=A1*2", None, 170.2)

    copies = Copies(workbook(more=more))
    assert any("3 formulas" in x and "Macros!A1" in x for x in copies.original.warnings)
    book = openpyxl.load_workbook(io.BytesIO(copies.marked()), data_only=True)
    assert [cell.value for cell in book["Macros"][1]] == [None, 20, None]
    assert book.calculation.fullCalcOnLoad


def test_the_formulas_of_an_excel_table_and_of_a_name_are_calculated_too():
    frame, data = people(100)[["patient_id", "height", "weight"]], io.BytesIO()
    mean, bmi = frame.weight.mean(), "=T[[#This Row],[weight]]/(T[[#This Row],[height]]/100)^2"
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        sheet, columns = book.add_worksheet("Data"), [{"header": x} for x in (*frame, "bmi")]
        columns[2] |= {"total_function": "average", "total_value": mean}
        table = {"name": "T", "total_row": True, "data": frame.values.tolist(), "columns": columns}
        sheet.add_table("A1:D102", table)
        for row, value in enumerate(frame.weight / (frame.height / 100) ** 2, 1):
            sheet.write_formula(row, 3, bmi, None, value)
        book.define_name("weights", "=Data!$C$2:$C$101")
        book.add_worksheet("Mean").write_formula("A1", "=AVERAGE(weights)", None, mean)
    copies = Copies(data.getvalue())
    assert [x.name for x in copies.original.summary.columns if x.role == "derived"] == ["bmi"]
    copy = copies.arranged(copies.marks)[0]
    rows, total = (part := sheet_of(copy, "Data"))[:-1], part.weight[100]
    assert np.allclose(rows.bmi, rows.weight / (rows.height / 100) ** 2, rtol=1e-12)
    named = sheet_of(copy, "Mean", header=None)[0][0]
    assert total == named == pytest.approx(rows.weight.mean(), 1e-12) != mean


def test_the_differences_name_cells_and_include_the_formulas(study):
    found, before, after = study.differences(), read_people(study.data), read_people(study.marked())
    for name, letter in ("height", "F"), ("weight", "G"), ("bmi", "H"):
        rows = np.flatnonzero(~np.isclose(before[name], after[name], rtol=1e-12))
        listed = [(*x[:2], float(x.copy)) for x in found if x.column == name and x.id]
        assert listed == [
            (f"All people!{letter}{row + 4}", before.patient_id[row], after[name][row])
            for row in rows
        ]
    assert "Summary!B1" in [difference.where for difference in found]


def visits(frame):
    random, ids = np.random.default_rng(2), np.repeat(frame.patient_id.to_numpy(), 3)
    glucose = random.normal(5.5, 1, len(ids)).round(2)
    return pd.DataFrame(
        {"patient_id": ids, "glucose": glucose, "ward": random.integers(1, 4, len(ids))}
    )


def test_sheets_about_the_same_people_are_all_marked_and_agree():
    frame = people()
    heavy = frame[frame.weight > 85][["patient_id", "weight"]]

    def more(book, sheet):
        add_sheet(book, "Visits", visits(frame))
        add_sheet(book, "Heavy", heavy)

    copies = Copies(workbook(frame, more))
    copy = copies.marked()
    after, repeated = read_people(copy), sheet_of(copy, "Heavy")
    assert (after.weight != frame.weight).sum() > 10
    assert (sheet_of(copy, "Visits").glucose != visits(frame).glucose).sum() > 10
    assert repeated.weight.tolist() == after.weight[heavy.index].tolist() != heavy.weight.tolist()
    assert_formulas_hold(copy)
    assert copies.marks_found_in(copy) == 1
    alone = [sheet_of(copy, "Visits"), after]
    shares = [copies.marks_found_in(part.to_csv(index=False).encode()) for part in alone]
    assert min(shares) > 0.05 and sum(shares) > 0.95


def test_sheets_with_the_same_columns_are_one_table_and_others_get_a_warning():
    frame = people(2 * PEOPLE)

    def more(book, sheet):
        add_sheet(book, "Later", frame[PEOPLE:])
        add_sheet(book, "Prices", pd.DataFrame({"drug": range(30), "price": range(30, 60)}))

    copies = Copies(workbook(frame[:PEOPLE], more, formulas=False))
    later = sheet_of(copies.marked(), "Later")
    assert 10 < (later.weight.to_numpy() != frame.weight[PEOPLE:]).sum() < PEOPLE
    assert copies.original.warnings[0].startswith("No marks go on Prices")
    copy, real = copies.arranged()
    ids = sheet_of(copy, "Later", dtype=str).patient_id.map(real)
    assert ids.tolist() == frame.patient_id[PEOPLE:].tolist()[::-1]


@pytest.mark.parametrize("ids", [None, list(range(1, PEOPLE + 1))], ids=["codes", "numbers"])
def test_pseudonyms_and_order_reach_every_sheet(ids):
    frame = people(ids=ids)
    stranger = 999 if ids else "PT-9999"
    few = pd.concat(
        [visits(frame)[:90], pd.DataFrame([[stranger, 5.5, 2]], columns=list(visits(frame)))]
    )

    def more(book, sheet):
        add_sheet(book, "Visits", few)
        sheet.write_comment("G5", "Weighed twice" if ids else "Weighed with PT-1002.")

    copies = Copies(workbook(frame, more))
    copy, real = copies.arranged()
    assert not any(b"PT-" in part for part in parts(copy).values())
    after, seen = read_people(copy), sheet_of(copy, "Visits", dtype=object)
    assert isinstance(after.patient_id.tolist()[0], int if ids else str)
    back = after.assign(patient_id=after.patient_id.astype(str).map(real))[::-1]
    assert back[list(frame)].astype(str).values.tolist() == frame.astype(str).values.tolist()
    order = seen.patient_id.astype(str).map(real).drop_duplicates().tolist()
    assert order == [*map(str, frame.patient_id[:30][::-1]), str(stranger)]
    assert sorted(seen.ward) == sorted(few.ward)
    assert_formulas_hold(copy)
    moved = openpyxl.load_workbook(io.BytesIO(copy))["All people"][f"G{PEOPLE + 2}"]
    assert moved.font.color.rgb == "FFFF0000" and moved.comment.text.startswith("Weighed")
    assert moved.offset(0, 1).value == f"=G{PEOPLE + 2}/(F{PEOPLE + 2}/100)^2"
    assert_formulas_hold(copies.arranged(copies.marks)[0])


def test_a_sheet_that_is_sorted_by_real_ids_takes_the_order_of_a_table_that_keeps_its_own():
    frame = people(60).sample(frac=1, random_state=0, ignore_index=True)

    def more(book, sheet):
        add_sheet(book, "Consent", frame[["patient_id"]].sort_values("patient_id").assign(ok="yes"))
        sheet.write_formula("K1", '="See PT-1003"', None, "See PT-1003")

    copy, real = Copies(workbook(frame, more)).arranged(reverse=False)
    ids = sheet_of(copy, "Consent", dtype=str).patient_id
    assert ids.map(real).tolist() == frame.patient_id.tolist()
    assert not any(b"PT-" in part for part in parts(copy).values())


@pytest.mark.parametrize(
    ("cell", "formula", "cause"),
    [
        ("H9", "=G9-G8", "H9 reads another row"),
        ("H9", "=SUM(G$4:G9)", "H9 reads a run of rows"),
        ("K1", "=INDEX(G:G,10)", "K1 depends on their order"),
    ],
)
def test_rows_that_formulas_tie_to_their_places_are_said_to_be_immovable(cell, formula, cause):
    copies = Copies(workbook(people(60), lambda book, sheet: sheet.write_formula(cell, formula)))
    lineup = copies.layout.lineup(copies.source)
    with pytest.raises(InputError, match=f"cannot move its rows.*{cause}"):
        choose(lineup, Wanted(shuffle=True))
    choice = choose(lineup, Wanted(pseudonyms=True))
    assert choice.carriers.order == "kept" and cause in choice.warnings[0]
    assert choose(lineup, Wanted(), marks_fall_short=True).carriers is None


def test_a_sheet_that_is_named_after_a_person_stands_in_the_way_of_pseudonyms():
    copies = Copies(workbook(people(60), lambda book, sheet: book.add_worksheet("About PT-1003")))
    with pytest.raises(InputError, match="the sheet About PT-1003 is named after one"):
        choose(copies.layout.lineup(copies.source), Wanted(pseudonyms=True))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_a_real_spreadsheet_agrees_with_the_copy_and_what_it_saves_is_traced(study, tmp_path):
    def saved(data, ending):
        (tmp_path / "in.xlsx").write_bytes(data)
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        command = ["soffice", profile, "--headless", "--convert-to", ending, "--outdir", "out"]
        subprocess.run([*command, "in.xlsx"], cwd=tmp_path, check=True, capture_output=True)

    copy = study.marked()
    saved(copy, "csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,true,true,false,false,2")
    (text,) = (tmp_path / "out").glob("*.csv")
    assert study.marks_found_in(text.read_bytes()) == 1
    members = parts(study.arranged(study.marks)[0])
    members[SHEET] = re.sub(rb"</f><v>[^<]*</v>", b"</f>", members[SHEET])  # It must calculate.
    saved(zipped(members), "xlsx")
    resaved = (tmp_path / "out/in.xlsx").read_bytes()
    assert_formulas_hold(resaved)
    assert study.marks_found_in(resaved) > 0.99
    assert_formulas_hold(Copies(resaved).marked())
