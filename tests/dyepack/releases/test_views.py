"""A view is the whole copy less some people and columns, as other programs read them both."""

import io
import json
import re
import zipfile
from functools import cache, partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dyepack.domains.views import View, is_among
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.randomness import seeds_of
from dyepack.releases.rendering import render_view
from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.filesets import tools
from tests.dyepack.releases.checking.test_check import KEY, TEXTS, Registered, cohort
from tests.dyepack.tabular.formats import studies, surveys, test_sqlite

SECRET = b"the secret of one owner"
SEED = seeds_of(SECRET, ["a"])[0]
IDS = [f"PT-{4000 + 7 * at}" for at in range(120)]
SHOWN = ["weight", "town"]


def people():
    frame = surveys.survey(len(IDS), IDS)
    mothers = [IDS[at // 2] if at % 3 else "" for at in range(len(IDS))]
    return frame.assign(mother=mothers, note=[f"like {IDS[at - 1]}" for at in range(len(IDS))])


def saved(write):
    write(people().astype({"pid": "category"}), file := io.BytesIO())
    return file.getvalue()


def reading(read):
    return lambda data: read(io.BytesIO(data))


def read_survey(data):
    return surveys.read(data)[0]


TABLES = {
    "csv": (
        lambda: people().to_csv(index=False).encode(),
        reading(partial(pd.read_csv, dtype=str)),
    ),
    "lines": (
        lambda: people().to_json(orient="records", lines=True, date_format="iso").encode(),
        lambda data: pd.DataFrame(map(json.loads, data.splitlines())),
    ),
    "array": (
        lambda: people().to_json(orient="records", indent=1, date_format="iso").encode(),
        lambda data: pd.DataFrame(json.loads(data)),
    ),
    "parquet": (lambda: saved(pd.DataFrame.to_parquet), reading(pd.read_parquet)),
    "feather": (lambda: saved(pd.DataFrame.to_feather), reading(pd.read_feather)),
    "xlsx": (
        lambda: saved(lambda x, y: x.to_excel(y, index=False)),
        reading(partial(pd.read_excel, dtype=str)),
    ),
    **{
        name: (lambda name=name: surveys.FORMATS[name](people()), read_survey)
        for name in ("dta 114", "dta 118", "sav", "zsav", "xpt 5", "xpt 8")
    },
}


@cache
def table(kind):
    return Registered(Source.from_bytes(TABLES[kind][0]()), 0.1, id_column="pid")


def render(made, view, arranged=True):
    carriers = made.carriers if arranged else None
    stored = made.source, made.layout, made.plan, KEY, carriers
    return b"".join(render_view(*stored, SECRET, SEED, view))


def known_as(made, arranged=True):
    ids = made.carriers.lineup.ids
    new = made.carriers.arrangement(SECRET, SEED.tobytes()).ids if arranged else ids
    return dict(zip(ids, new, strict=True))


def as_text(frame):
    return frame.astype(object).fillna("").astype(str).reset_index(drop=True)


@pytest.mark.slow
@pytest.mark.parametrize("arranged", [True, False], ids=["pseudonyms", "real ids"])
@pytest.mark.parametrize("kind", TABLES)
def test_a_part_of_a_table_is_that_part_of_the_whole_copy(kind, arranged):
    made, read = table(kind), TABLES[kind][1]
    whole, names = as_text(read(render(made, View(), arranged))), known_as(made, arranged)
    for view, hidden in [
        (View(without=[IDS[2], IDS[-1].lower()]), [IDS[2], IDS[-1]]),
        (View(IDS[:50], [IDS[7]], SHOWN), [IDS[7], *IDS[50:]]),
        (View(columns=SHOWN), []),
    ]:
        gone = [names[id] for id in hidden]
        expected = whole[~whole.pid.isin(gone)].replace(dict.fromkeys(gone, ""), regex=True)
        expected = expected[["pid", *SHOWN, "mother"] if view.columns else whole.columns]
        part = render(made, view, arranged)
        found, expected = (as_text(x).map(str.strip) for x in (read(part), expected))
        pd.testing.assert_frame_equal(found, expected)
        assert part == render(made, view, arranged)
        assert not any(id.encode() in part for id in gone)
        assert not view.columns or b"income" not in part


@pytest.mark.parametrize("kind", ["csv", "lines", "array", "parquet", "feather", "dta 118", "sav"])
def test_a_part_with_nobody_in_it_is_an_empty_table(kind):
    assert TABLES[kind][1](render(table(kind), View(["nobody"]))).empty


def test_a_view_that_hides_nobody_in_the_file_gives_the_whole_copy():
    assert render(table("xlsx"), View(without=["PT-1"])) == render(table("xlsx"), View())


def test_a_row_of_nobody_is_in_no_list_of_people():
    table = people().drop(columns=["mother", "note"])
    table.loc[[3, 9], "pid"] = ["", "NA"]
    made = Registered(Source.from_bytes(table.to_csv(index=False).encode()), id_column="pid")
    assert len(TABLES["csv"][1](render(made, View(IDS)))) == len(IDS) - 2
    assert len(TABLES["csv"][1](render(made, View(without=IDS[:1])))) == len(IDS) - 1


def test_no_category_keeps_the_id_of_somebody_left_out():
    part = render(table("feather"), View(IDS[:5]), arranged=False)
    assert pa.ipc.open_file(part).read_all()["pid"].chunk(0).dictionary.to_pylist() == IDS[:5]


def test_a_part_of_a_workbook_has_no_total_summary_or_chart():
    made = Registered(Source.from_bytes(studies.workbook()), shuffle=False)
    whole = studies.read_people(render(made, View(), False))
    part = render(made, View(without=["PT-1007"]), False)
    expected = whole[whole.patient_id != "PT-1007"].reset_index(drop=True)
    pd.testing.assert_frame_equal(studies.read_people(part), expected)
    package = zipfile.ZipFile(io.BytesIO(part))
    assert not re.search(
        rb"PT-1007|Total|Mean|chart", b"".join(map(package.read, package.namelist()))
    )


def test_a_part_of_a_database_keeps_no_old_page_and_no_index_of_a_column_left_out():
    made = Registered(Source.from_bytes(test_sqlite.database(after=test_sqlite.EXTRAS)))
    whole = test_sqlite.query(render(made, View(), False))
    part = render(made, View(without=["PT-1007"], columns=["height"]), False)
    expected = whole[whole.patient_id != "PT-1007"][["patient_id", "height"]]
    pd.testing.assert_frame_equal(test_sqlite.query(part), expected.reset_index(drop=True))
    assert len(test_sqlite.query(part, "SELECT * FROM tall")) == (expected.height > 180).sum()
    assert b"PT-1007" not in part and b"weight" not in part


def test_a_trail_in_a_table_loses_a_person_and_one_in_xml_is_refused():
    made = Registered(Source.from_bytes(TEXTS["trail"]()), 0.2)
    (real, new), *_ = known_as(made).items()
    whole = render(made, View()).splitlines()
    rest = [line for line in whole if new.encode() not in line]
    assert render(made, View(without=[real])).splitlines() == rest != whole
    made = Registered(Source.from_bytes(TEXTS["gpx"]()), 0.2, shuffle=False)
    with pytest.raises(InputError, match="since it is no table"):
        render(made, View(without=made.carriers.lineup.ids[:1]))


@pytest.mark.parametrize("arranged", [True, False], ids=["pseudonyms", "real ids"])
@pytest.mark.parametrize("kind", ["vcf", *tools.FORMATS])
def test_a_part_of_a_cohort_has_the_whole_copys_genotypes(kind, arranged, tmp_path, program):
    program("plink2"), program("bcftools")
    (main := tmp_path / "cohort.vcf").write_bytes(cohort())
    main = main if kind == "vcf" else tools.convert(main, kind, tmp_path / "cohort")
    made = Registered(tools.source_of(main), 0.04)
    names = known_as(made, arranged)
    shown = conversions.parse(cohort())[1][9:][3:14]
    (everybody, _, whole), (some, _, part) = (
        tools.genotypes(tools.save([render(made, view, arranged)], main, tmp_path / folder))
        for folder, view in (("whole", View()), ("part", View(shown, shown[:1])))
    )
    is_shown = np.isin(everybody, [names[id] for id in shown[1:]])
    assert some == np.array(everybody)[is_shown].tolist() and len(some) == 10
    assert (part == whole[:, is_shown]).all()


def test_a_cohort_that_loses_a_sample_loses_its_counts_and_its_place_in_the_pedigree():
    meta, header, rows = conversions.parse(cohort())
    child, father, other = header[9:12]
    meta += [f"##PEDIGREE=<ID={child},Father={father}>", f"##SAMPLE=<ID={father},Sex=M>"]
    rows = [[*row[:7], "AC=3;EUR_AF=0.1;AA=C;AN=40", *row[8:]] for row in rows]
    made = Registered(Source.from_bytes(conversions.write(meta, header, rows)), 0.04)
    part = render(made, View(without=[father]), False)
    assert father.encode() not in part and other.encode() in part
    assert f"##PEDIGREE=<ID={child},Father=0>".encode() in part
    assert {row[7] for row in conversions.parse(part)[2]} == {"AA=C"}
    with pytest.raises(InputError, match="None of the samples"):
        render(made, View(["nobody"]))


def test_a_listed_id_is_matched_loosely_only_if_the_file_has_no_such_spelling():
    assert is_among(["007", "7", "8", "ab"], ["7", " AB", "8.0"]).tolist() == [0, 1, 1, 1]
