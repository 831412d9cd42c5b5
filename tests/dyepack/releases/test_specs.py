"""What a spec states of a table is obeyed or refused, and a release takes it over."""

import csv
import io

import openpyxl
import pytest

from dyepack.domains.tables.examples import visits
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.releases.specs import TableSpecs
from dyepack.tabular.formats.registry import open_table
from tests.dyepack.releases.memory import Memory

ROWS = visits(900)
HEADER = ROWS[0]


def as_csv(rows):
    return "".join(",".join(row) + "\n" for row in rows).encode()


def as_workbook(rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


def with_column(rows, name, value):
    """Return the rows with this column's values replaced, or added, by `value(row, old)`."""
    at = rows[0].index(name) if name in rows[0] else len(rows[0])
    body = ([*row[:at], value(n, [*row, ""][at]), *row[at + 1 :]] for n, row in enumerate(rows[1:]))
    return [[*rows[0][:at], name, *rows[0][at + 1 :]], *body]


def issued(rows, store=None, carriers=None, **options):
    """Return a copy's changed cells by column, as pairs of old and new, and the registration."""
    store, carriers = store or Memory(), {"shuffle": False, **(carriers or {})}
    dataset = store.add(as_csv(rows), ["a"], 0.2, options=options, carriers=carriers)
    copy = list(csv.reader(io.StringIO(store.copy(dataset, "a").decode())))
    if carriers.get("pseudonyms"):
        copy = [copy[0], *sorted(copy[1:], key=lambda row: [x[0] for x in rows].index(row[0]))]
    changed = {
        name: [(x[at], y[at]) for x, y in zip(rows, copy, strict=True) if x[at] != y[at]]
        for at, name in enumerate(rows[0])
    }
    return {name: cells for name, cells in changed.items() if cells}, store.made[dataset]


def roles(made):
    return {column.name: column.role for column in made.summary.columns}


@pytest.mark.parametrize("role", ["id", "text", "date", "category", "derived"])
def test_a_measurement_that_is_given_another_role_never_changes(role):
    changed, made = issued(ROWS, columns={"cost": {"role": role}})
    assert "cost" not in changed and "glucose" in changed
    assert roles(made)["cost"] == role


def test_codes_that_are_called_a_measurement_are_marked():
    rows = with_column(ROWS, "dose_code", lambda n, _: str(n * 7919 % 401 + 100))
    assert "dose_code" not in issued(rows)[0]
    assert "dose_code" in issued(rows, columns={"dose_code": {"role": "measurement"}})[0]


def test_a_largest_move_limits_one_column_and_leaves_the_others_marked():
    def largest(**options):
        changed = issued(ROWS, **options)[0]
        assert "glucose" in changed
        return max(abs(float(old) - float(new)) for old, new in changed["cost"])

    assert largest(columns={"cost": {"most": 0.05}}) < 0.0501 < largest()


def test_a_missing_code_never_moves_and_nothing_moves_to_it():
    def at_code(**options):
        cells = issued(ROWS, mark=["systolic"], **options)[0]["systolic"]
        return ["125" in pair for pair in cells].count(True)

    assert at_code(missing=["125.0"]) == 0 < at_code()


def test_a_missing_code_is_no_person_unless_it_could_be_a_real_id():
    rows = with_column(ROWS, "patient_id", lambda n, _: "-9" if n % 50 == 0 else str(n + 60))
    changed = issued(rows, carriers={"pseudonyms": True}, missing=["-9", "99"])[0]
    replaced = {old for old, _ in changed["patient_id"]}
    assert "99" in replaced and "-9" not in replaced


def test_a_copy_of_a_table_with_many_missing_codes_is_traced():
    rows = with_column(ROWS, "glucose", lambda n, old: "-9" if n % 2 else old)
    store = Memory()
    dataset = store.add(as_csv([row[3:] for row in rows]), "ab", 0.2, options={"missing": ["-9"]})
    assert store.trace(store.copy(dataset, "b")).accused == ["b"]


def test_a_column_that_is_no_id_is_not_the_person():
    made = issued(ROWS, columns={"patient_id": {"role": "category"}})[1]
    assert made.summary.details["id_column"] == "visit_id"


@pytest.mark.parametrize(
    ("name", "stated", "cause"),
    [
        ("sex", {"role": "measurement"}, "holds no numbers"),
        ("sex", {"role": "date"}, "holds no dates"),
        ("sex", {"by": ["date"]}, "holds no numbers"),
        ("cost", {"by": ["cost"]}, "grouped by itself"),
        ("systolic", {"most": 0.2}, "steps of 1"),
        ("bmi", {"role": "measurement"}, "is derived"),
        ("glucose", {"role": "attribute"}, "is no attribute"),
        ("patient_id", {"role": "text"}, "is named as a key"),
    ],
)
def test_a_role_that_cannot_be_obeyed_is_refused(name, stated, cause):
    with pytest.raises(InputError, match=f"{name} .*{cause}"):
        issued(ROWS, id_column="patient_id", columns={name: stated})


@pytest.mark.parametrize("write", [as_csv, as_workbook])
@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_header_rows_say_where_the_data_starts(write, count):
    title, units = ["Visits", *[""] * (len(HEADER) - 1)], ["unit"] * len(HEADER)
    rows = [HEADER, units, *ROWS[1:50]]
    guessed = open_table(Source.from_bytes(write([title, *rows])))
    table = guessed.with_header_rows(count)
    assert guessed.header_rows == 2
    assert [list(row) for row in table.first_rows(60)][count - len(rows) :] == rows[count:]
    assert table.rows == len(rows) - count
    assert table.header[0] == {0: "1", 1: "visit_id"}.get(count, guessed.header[0])


def test_a_copy_keeps_its_stated_header_rows_in_place_and_is_traced():
    store = Memory()
    options, carriers = {"header_rows": 3}, {"shuffle": True}
    dataset = store.add(as_csv(ROWS), "ab", 0.2, options=options, carriers=carriers)
    copy = store.copy(dataset, "b")
    assert copy.startswith(as_csv(ROWS[:3])) and not copy.startswith(as_csv(ROWS[:6]))
    assert store.trace(copy).accused == ["b"]


def test_a_release_takes_over_what_was_stated_and_says_how_its_columns_differ():
    store = Memory()
    columns = {"cost": {"role": "category"}, "systolic": {"role": "measurement", "most": 3}}
    stated = {"columns": columns | {"glucose": {"most": 0.02}}, "missing": ["-9"], "header_rows": 2}
    issued(ROWS[:600], store, **stated)
    rows = with_column(ROWS, "systolic", lambda n, _: "high" if n % 3 else "low")
    rows = [row[:3] + row[4:] for row in with_column(rows, "site", lambda n, _: "ab"[n % 2])]
    changed, made = issued(rows, store)
    assert "cost" not in changed
    assert max(abs(float(old) - float(new)) for old, new in changed["glucose"]) < 0.0201
    assert made.summary.details["rows"] == len(ROWS) - 2
    assert store.releases["ds_1"].options["missing"] == ["-9"]
    [said] = [line for line in made.warnings if "columns of" in line]
    assert "New: site (category). Gone: sex." in said
    assert "Changed in role: systolic (from measurement to category)." in said


def test_a_release_keeps_a_role_that_would_now_be_guessed_otherwise():
    rows = with_column(ROWS, "stage", lambda n, _: str(n * 7 % 9 if n < 400 else n * 7919 % 83 / 4))
    assert roles(issued(rows)[1])["stage"] == "measurement"
    store = Memory()
    issued(rows[:400], store)
    changed, made = issued(rows, store)
    assert roles(made)["stage"] == "category" and "stage" not in changed
    assert not [line for line in made.warnings if "columns of" in line]


def test_a_corrected_role_also_ends_the_marks_that_a_release_would_inherit():
    store = Memory()
    assert "cost" in issued(ROWS[:600], store)[0]
    assert "cost" not in issued(ROWS, store, columns={"cost": {"role": "category"}})[0]


def test_keys_are_found_in_any_table_or_in_the_one_that_is_named():
    sources = [
        Source.from_bytes(as_csv(ROWS[:50]), "visits.csv"),
        Source.from_bytes(
            as_csv(with_column([x[2:] for x in ROWS[:50]], "Id", lambda n, _: f"q{n}")),
            "people.csv",
        ),
    ]
    specs = TableSpecs(keys={"person": ["patient_id", "people.csv:Id"]})
    assert specs.options_for(sources, {}) == [{"id_column": "patient_id"}, {"id_column": "Id"}]
