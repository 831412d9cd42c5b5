"""One recipient's copy of one file, with no store, for tests that read it with other programs."""

import gzip
import io
from pathlib import Path

import pandas as pd

from dyepack.carriers.arranging import Carriers
from dyepack.compat.layouts import load_layout
from dyepack.domains.contract import ReadOptions, Request
from dyepack.files.sources import Source
from dyepack.randomness import seeds_of
from dyepack.records import Record
from dyepack.releases.identities import mapping_csv
from dyepack.releases.options import StatedOptions
from dyepack.releases.registration import Registrar
from dyepack.releases.rendering import render_arranged, render_copy
from dyepack.schemes.stored import load_plan

CASES = Path(__file__).parents[1] / "tabular" / "cases"
SECRET, KEY = b"the secret of one owner", bytes(32)
EXACT = {"pseudonyms": True, "exact": True}


def case(name):
    data = (CASES / name).read_bytes()
    return gzip.decompress(data) if name.endswith(".gz") else data


def frame(data, **options):
    """A CSV file as pandas reads it, with every cell as text."""
    return pd.read_csv(io.BytesIO(data), dtype=str, keep_default_na=False, **options)


class Issued:
    """`copy` is the copy, and `real` maps each of its pseudonyms back to the id."""

    def __init__(self, data, carriers, name="file", rate=None, lines_up_with=None, **options):
        source = Source.from_bytes(data, name)
        settings = {"rate": rate} if rate else {}
        stated = StatedOptions(options, settings, carriers=carriers, lines_up_with=lines_up_with)
        made = Registrar(Request(source, KEY, ReadOptions(**options)), stated).register(None)
        stored = source, load_layout(made.layout), load_plan(made.plan), KEY
        seed = seeds_of(SECRET, ["a"])[0]
        self.carriers, self.warnings = made.carrier_names, " ".join(made.warnings)
        if not made.carriers:
            self.copy = b"".join(render_copy(*stored, seed))
            return
        carriers = Carriers.from_record(Record.from_bytes(made.carriers.to_record().to_bytes()))
        self.copy = b"".join(render_arranged(*stored, carriers, SECRET, seed))
        self.name = carriers.renamed(name, SECRET, seed.tobytes())
        if carriers.people:
            self.ids = frame(b"".join(mapping_csv([carriers.people], SECRET, "a")))
            self.real = dict(zip(self.ids.pseudonym, self.ids.id, strict=True))
            self.new = {id: pseudonym for pseudonym, id in self.real.items()}
