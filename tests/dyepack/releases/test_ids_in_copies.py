"""No real id is left in a copy, and no id is invented. pandas or plink2 reads each copy."""

import gzip
import io
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest

from dyepack.errors import InputError
from tests.dyepack.files.archives import zipped
from tests.dyepack.releases.issued import EXACT, Issued, case, frame
from tests.dyepack.releases.memory import Memory

VISITS = pd.DataFrame(
    {
        "participant_id": np.repeat(np.arange(1, 41), 3),
        "visit_id": np.arange(1, 121),
        "weight": np.random.default_rng(0).normal(75, 9, 120).round(1),
    }
)


def as_csv(table):
    return table.to_csv(index=False).encode()


def test_a_spaced_id_in_a_note_takes_its_pseudonym():
    issued = Issued(data := case("nhs_spaced.csv.gz"), EXACT)
    original = frame(data).set_index("nhs_number")
    notes = original.note.str.replace(
        r"\d{3} ?\d{3} ?\d{4}", lambda x: issued.new[x[0].replace(" ", "")], regex=True
    )
    assert original.note.str.contains(r"\d \d").sum() > 10
    copy = frame(issued.copy).set_index("nhs_number").rename(issued.real)
    assert copy.loc[original.index].equals(original.assign(note=notes))


def test_an_id_that_means_nobody_stays():
    issued = Issued(data := case("ids_placeholder.csv.gz"), EXACT)
    original, copy = frame(data), frame(issued.copy)
    assert set(copy.patient_id) & set(original.patient_id) == {"9999999999"}
    copy["patient_id"] = copy.patient_id.replace(issued.real)
    assert sorted(copy.values.tolist()) == sorted(original.values.tolist())
    assert "not replaced: 9999999999" in issued.warnings


@pytest.mark.parametrize("stated", ["participant_id,visit_id", ["participant_id", "visit_id"]])
def test_each_id_column_is_replaced_under_its_own_kind(stated):
    issued = Issued(as_csv(VISITS), EXACT, id_column=stated)
    copy = frame(issued.copy)
    assert (copy.participant_id.nunique(), copy.visit_id.nunique()) == (40, 120)
    assert not set(copy.participant_id) & set(copy.visit_id), "visit 7 is not participant 7"
    assert copy.participant_id.is_monotonic_increasing
    assert issued.ids.kind.value_counts().to_dict() == {"visitid": 120, "": 40}
    back = copy.replace(issued.real).astype(VISITS.dtypes)
    assert back.sort_values("visit_id", ignore_index=True).equals(VISITS)


def test_a_key_keeps_its_pseudonyms_when_it_was_taken_for_the_person_before():
    memory, terms = Memory(), {"rate": None, "carriers": EXACT}
    first = memory.add(as_csv(VISITS[:90]), ["a"], options={"id_column": "visit_id"}, **terms)
    both = {"id_column": "participant_id,visit_id"}
    second = memory.add(as_csv(VISITS), ["a"], options=both, **terms)
    old, new = (frame(memory.copy(dataset, "a")) for dataset in (first, second))
    assert len(old.merge(new, on=["visit_id", "weight"])) == 90
    assert new.participant_id.str.len().min() == 9


def test_an_id_in_a_name_or_a_gzip_header_or_a_zip_is_replaced():
    data, packed = case("PT482913_glucose.csv.gz"), io.BytesIO()
    with gzip.GzipFile("pt-482913.csv", "wb", fileobj=packed) as file:
        file.write(data)
    issued = Issued(packed.getvalue(), EXACT, "PT482913_glucose.csv.gz")
    (new,) = set(frame(issued.copy, compression="gzip").patient_id)
    assert issued.name == f"{new}_glucose.csv.gz"
    assert issued.copy[10:].startswith(f"{new}.csv\0".encode())
    issued = Issued(zipped({"PT482913/PT482913.csv": data, "PT482913/README": b"Hourly."}), EXACT)
    names = zipfile.ZipFile(io.BytesIO(issued.copy)).namelist()
    assert names == [f"{new}/{new}.csv", f"{new}/README"]
    short = Issued(data.replace(b"PT482913", b"17"), EXACT, "patient_17_2017.csv")
    assert short.name == f"patient_{short.new['17']}_2017.csv"


def fileset(rows, stem="c"):
    """A zipped PLINK fileset with these rows of FID, IID, father and mother."""
    calls = np.random.default_rng(0).choice([0, 2, 3], (200, len(rows) // 4, 4))
    bed = (calls << np.arange(0, 8, 2)).sum(axis=2).astype(np.uint8).tobytes()
    bim = "".join(f"1\trs{n + 1}\t0\t{1000 * n + 1}\tA\tG\n" for n in range(200))
    fam = "".join(" ".join(map(str, row)) + " 0 -9\n" for row in rows)
    files = {"bed": b"\x6c\x1b\x01" + bed, "bim": bim.encode(), "fam": fam.encode()}
    return zipped({f"{stem}.{ending}": data for ending, data in files.items()})


@pytest.fixture
def plink(program, tmp_path):
    """Read a zipped fileset with plink2: a row for each sample, with its family and genotypes."""

    def read(data):
        zipfile.ZipFile(io.BytesIO(data)).extractall(tmp_path)
        command = [program("plink2"), "--bfile", "c", "--export", "A", "--memory", "640"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        return frame((tmp_path / "plink2.raw").read_bytes(), sep="\t")

    return read


def test_people_who_are_numbered_within_families_get_a_pseudonym_each(plink):
    members = [(1, 0, 0), (2, 0, 0), (3, 1, 2), (4, 1, 2)]
    data = fileset([(f"FAM{1000 + n}", *member) for n in range(20) for member in members])
    issued = Issued(data, EXACT)
    copy, original = plink(issued.copy), plink(data)
    assert (copy.IID.nunique(), copy.FID.nunique()) == (80, 20)
    assert not copy.FID.str.contains("FAM").any()
    for name in ("IID", "PAT", "MAT"):
        original[name] = (original.FID + "_" + original[name]).where(original[name] != "0", "0")
    assert copy.replace(issued.real).sort_values("IID", ignore_index=True).equals(original)


def test_people_who_withdrew_keep_their_negative_ids(plink):
    ids = [*range(4195543, 4195543 + 37 * 1001, 1001), -1, -2, -3]
    issued = Issued(data := fileset([(id, id, 0, 0) for id in ids]), EXACT)
    copy, original = plink(issued.copy), plink(data)
    assert set(copy.IID) & set(original.IID) == {"-1", "-2", "-3"} and copy.FID.equals(copy.IID)
    assert sorted(copy.replace(issued.real).values.tolist()) == sorted(original.values.tolist())


def test_populations_in_place_of_families_stay_and_members_are_renamed():
    rows = [(["CEU", "YRI"][n % 2], f"NA{12000 + n}", 0, 0) for n in range(40)]
    issued = Issued(fileset(rows, "NA12003"), EXACT)
    copy, stem = zipfile.ZipFile(io.BytesIO(issued.copy)), issued.new["NA12003"]
    assert copy.namelist() == [f"{stem}.bed", f"{stem}.bim", f"{stem}.fam"]
    assert set(frame(copy.read(f"{stem}.fam"), sep=" ", header=None)[0]) == {"CEU", "YRI"}


@pytest.mark.parametrize("name", ["c.bim", "c.fam"])
def test_a_list_of_variants_or_samples_is_refused_without_its_genotypes(name):
    files = zipfile.ZipFile(io.BytesIO(fileset([(n, n, 0, 0) for n in range(1, 41)])))
    with pytest.raises(InputError, match=r"c\.bed, which is missing"):
        Issued(files.read(name), {}, name)
