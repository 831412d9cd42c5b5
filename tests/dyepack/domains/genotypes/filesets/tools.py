"""Filesets that plink2 and bcftools make, and copies of them as those programs read them."""

import io
import re
import subprocess
import zipfile
from pathlib import Path

import numpy as np

from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.genotypes.filesets.members import zip_with_companions
from dyepack.domains.registry import Leak, read_original
from dyepack.domains.stored import load_layout
from dyepack.files.sources import Source
from dyepack.states import Marks
from tests.dyepack.domains.genotypes import conversions

KEY = b"a key for the tests"
MAKING = {
    "bed": ["--make-bed"],
    "pgen": ["--make-pgen"],
    "bgen": ["--export", "bgen-1.2", "ref-first", "bits=8", "id-paste=iid"],
}
FORMATS = (*MAKING, "bcf")


def run(*command):
    """What it printed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def plink2(main, out, *arguments):
    """Its warnings."""
    stem = main.with_suffix("")
    reading = {
        ".bed": ["--bfile", stem],
        ".pgen": ["--pfile", stem, *["vzs"] * main.with_suffix(".pvar.zst").exists()],
        ".bgen": ["--bgen", main, "ref-first", "--sample", main.with_suffix(".sample")],
        ".bcf": ["--bcf", main],
    }.get(main.suffix, ["--vcf", main])
    if arguments and str(arguments[0]).startswith("dosage="):
        reading, arguments = [*reading, arguments[0]], arguments[1:]
    out.parent.mkdir(parents=True, exist_ok=True)
    said = run("plink2", "--threads", 1, "--memory", 640, *reading, *arguments, "--out", out)
    return re.findall(r"Warning.*", said)


def convert(main, format, out):
    """The main file of `out`, a stem, in that format."""
    made = out.with_suffix(f".{format}")
    if format in MAKING:
        plink2(main, out, *MAKING[format])
        return made
    if main.suffix[1:] in MAKING:
        plink2(main, out, "--export", "vcf", "id-paste=iid")
        main = out.with_suffix(".vcf")
    if main != made:
        out.parent.mkdir(parents=True, exist_ok=True)
        run(
            "bcftools",
            "view",
            "--no-version",
            "-Ob" if format == "bcf" else "-Ov",
            "-o",
            made,
            main,
        )
    if format == "bcf":
        run("bcftools", "index", "-f", made)
    return made


def as_vcf(main, *modifiers):
    """The header's cells, and each row's."""
    if main.suffix == ".vcf":
        return conversions.parse(main.read_bytes())[1:]
    if main.suffix == ".bcf":
        return conversions.parse(run("bcftools", "view", main).encode())[1:]
    out = main.parent / "seen" / "as"
    plink2(main, out, "--export", "vcf", "id-paste=iid", *modifiers)
    return conversions.parse(out.with_suffix(".vcf").read_bytes())[1:]


def genotypes(main):
    """The samples' names, the variants' ids, and each call. A homozygote has no phase."""
    header, rows = as_vcf(main)
    calls = np.array([[cell[:3] for cell in row[9:]] for row in rows])
    calls[calls == "0/0"], calls[calls == "1/1"] = "0|0", "1|1"
    return header[9:], [row[2] for row in rows], calls


def counts(calls):
    return np.char.count(calls, "1") - np.char.startswith(calls, ".")


def source_of(path):
    parcel = zip_with_companions(path)
    return Source(f"{path.name}.zip", parcel.open) if parcel else Source.from_path(path)


def save(pieces, main, folder):
    """A rendered copy as files. It gives the main one."""
    folder.mkdir(parents=True)
    data = b"".join(pieces)
    if data.startswith(b"PK"):
        zipfile.ZipFile(io.BytesIO(data)).extractall(folder)
    else:
        (folder / main.name).write_bytes(data)
    return folder / main.name


class Dataset:
    """A fileset read for marking, with its layout as it comes back from the store."""

    def __init__(self, main, protect=None):
        self.main, self.source = Path(main), source_of(main)
        protect = protect and Source.from_bytes(protect, "protect.txt")
        self.read = read_original(Request(self.source, KEY, ReadOptions(), None, protect))
        self.markable = self.read.markable
        self.layout = load_layout(self.read.layout.to_record().to_bytes())

    def marks(self, share=0.05, seed=0):
        """Some free points, each with another state that its table has."""
        rng = np.random.default_rng(seed)
        free = np.flatnonzero(~self.markable.protected)
        points, states = [], []
        for point in free[rng.random(len(free)) < share].tolist():
            others = self.markable.model.counts(point, -1).keys() - {self.markable.original[point]}
            if others:
                points.append(point)
                states.append(rng.choice(sorted(others)))
        assert len(points) > 100
        return Marks(np.array(points), np.array(states, np.int16))

    def copy(self, marks, folder):
        return save(self.layout.render(self.source, marks), self.main, folder)

    def cells(self, marks, ids):
        """Each mark's row among `ids`, which are rsIDs, and its person."""
        index = self.layout.points.identity.ids
        keys = dict(zip(index.rows.tolist(), index.keys.tolist(), strict=True))
        places = {name: place for place, name in enumerate(ids)}
        people, rows = self.layout.points.cells(marks.points)
        return np.array([places[f"rs{keys[row]}"] for row in rows.tolist()]), people

    def align(self, leak):
        return Leak(source_of(leak)).align(self.layout)
