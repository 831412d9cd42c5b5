"""Small files for the tests, and the short way through the formats' contract."""

import gzip
import random
from functools import cache
from pathlib import Path

import numpy as np

from dyepack import Fingerprinter
from dyepack.data import CEU_VCF
from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.genotypes import reader
from dyepack.domains.registry import Leak, read_original, read_panel
from dyepack.domains.stored import load_layout
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.releases.registration import register
from dyepack.schemes.settings import Settings
from dyepack.states import Marks
from tests.dyepack.domains.genotypes import conversions

KEY = b"a key for the tests"
COLUMNS = "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"


def vcf(*rows, people=1, meta=()):
    """A VCF from rows whose cells are parted by spaces."""
    names = "".join(f"\tp{number}" for number in range(people))
    lines = ["##fileformat=VCFv4.2", *meta, COLUMNS + names, *(r.replace(" ", "\t") for r in rows)]
    return "\n".join([*lines, ""]).encode()


def common_panel(*points):
    """40 phased people, both alleles common at each point: "chromosome position id REF ALT"."""
    rng = random.Random(0)
    genotypes = ["0|0", "0|1", "1|0", "1|1"] * 10
    rows = [f"{point} . . . GT {' '.join(rng.sample(genotypes, 40))}" for point in points]
    return panel_of(vcf(*rows, people=40))


def panel_of(data):
    return Record.from_bytes(read_panel(Source.from_bytes(data), ReadOptions()).record.to_bytes())


@cache
def ceu(rows=None):
    """The shipped cohort as plain text."""
    meta, header, body = conversions.parse(CEU_VCF.read_bytes())
    return conversions.write(meta, header, body[:rows])


@cache
def person(number=0, rows=None):
    return conversions.keep_samples(ceu(rows), [number])


@cache
def others(rows=None):
    """A panel of all but the first person."""
    return panel_of(conversions.keep_samples(ceu(rows), range(1, 99)))


@cache
def case(name, rows=None):
    """A made-up file that shows one kind of input, unpacked. A VCF may be cut to so many rows."""
    if rows:
        meta, header, body = conversions.parse(case(name))
        return conversions.write(meta, header, body[:rows])
    data = (Path(__file__).parent / "cases" / name).read_bytes()
    return gzip.decompress(data) if name.endswith(".gz") else data


def issued(dataset, rate):
    plan = register(dataset.request, Settings(rate=rate)).plan
    return dataset, Fingerprinter.from_bytes(plan, KEY)


def changed_cells(before, after):
    """Each marked row, with the old cell and the new, as lists of fields."""
    for old, new in zip(conversions.parse(before)[2], conversions.parse(after)[2], strict=True):
        pairs = zip(old[9:], new[9:], strict=True)
        yield from ((new, a.split(":"), b.split(":")) for a, b in pairs if a != b)


def calls_in(data):
    """The first person's genotypes as read, row by row, such as "AG -- CC"."""
    calls = reader.read_calls(Source.from_bytes(data)).calls[:, 0]
    return " ".join("--" if c == 32 else "ACGT"[c >> 2 & 3] + "ACGT"[c & 3] for c in calls)


class Dataset:
    """A file read for marking, with its layout as it comes back from the store."""

    def __init__(self, data, panel=None, protect=None, key=KEY, pedigree=None, **options):
        self.source = Source.from_bytes(data)
        protect = None if protect is None else Source.from_bytes(protect, "protect.txt")
        pedigree = None if pedigree is None else Source.from_bytes(pedigree, "cohort.fam")
        options = ReadOptions(**options)
        self.request = Request(self.source, key, options, panel, protect, pedigree=pedigree)
        self.read = read = read_original(self.request)
        self.summary, self.warnings, self.markable = read.summary, read.warnings, read.markable
        self.original = read.markable.original
        self.free = np.flatnonzero(~read.markable.protected)
        self.layout = load_layout(read.layout.to_record().to_bytes())

    def render(self, states):
        marks = Marks.between(self.original, np.asarray(states, np.int16))
        return b"".join(self.layout.render(self.source, marks))

    def marked(self, share=1.0, seed=0):
        """The original with this share of its free points changed to any other state they have."""
        rng = np.random.default_rng(seed)
        points = self.free[rng.random(len(self.free)) < share]
        sizes = self.markable.model.states[points]
        states = self.original.copy()
        states[points] = (states[points] + rng.integers(1, sizes)) % sizes
        return states

    def align(self, leak):
        return Leak(Source.from_bytes(leak)).align(self.layout)

    def free_ids(self):
        """The rsIDs of the rows that some scheme may change."""
        ids = self.layout.points.identity.ids
        rows = self.free % len(self.layout.points.alleles)
        return {f"rs{number}" for number in ids.keys[np.isin(ids.rows, rows)]}
