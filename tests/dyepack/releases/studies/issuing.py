"""Plan a study and register its files in a catalogue in memory."""

import io
import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import pandas as pd

from dyepack.domains.views import View
from dyepack.files.sources import Limits, Source, read_chunks
from dyepack.randomness import seeds_of
from dyepack.releases.rendering import render_view
from dyepack.releases.specs import TableSpecs
from dyepack.releases.studies.plan import StudyPlan
from dyepack.releases.studies.planning import plan_study
from dyepack.releases.studies.records import RecordKeys
from dyepack.tabular.formats.containers import join_tables, split_tables
from tests.dyepack.releases.memory import Memory


def planned(files, earlier=None, keys=None, tables=None, carriers=None, limits=Limits(), **options):  # noqa: B008
    """The plan of these files, given as bytes by their paths."""
    sources = [
        replace(Source.from_bytes(data, path), limits=limits) for path, data in files.items()
    ]
    spec = TableSpecs(keys=keys or {}, tables=tables or {})
    carriers = {"pseudonyms": True} if carriers is None else carriers
    earlier = earlier and StudyPlan.from_fields(json.loads(json.dumps(earlier.to_fields())))
    return plan_study(sources, spec, options, carriers, earlier)


def personal(plan):
    """Each personal key's name, with the set of its columns."""
    return {key.name: set(key.places) for key in plan.keys if key.is_personal}


class Study:
    """One release of a study, issued to recipients a and b."""

    def __init__(self, files, earlier=None, rate=0.05, **stated):
        self.files, self.memory = (
            files,
            earlier.memory if earlier else Memory(limits=stated.get("limits", Limits())),
        )
        self.plan = planned(files, earlier and earlier.plan, **stated)
        self.datasets = {}
        for file in self.plan.registered:
            if (
                earlier
                and file in earlier.plan.files
                and files[file.path] == earlier.files[file.path]
            ):
                self.datasets[file.path] = earlier.datasets[file.path]
                continue
            self.datasets[file.path] = self.memory.add(
                files[file.path],
                to=["a", "b"],
                rate=None if self.plan.carriers.get("exact") else rate,
                options=file.options,
                mentioned=file.mentioned,
                carriers=self.plan.carriers,
                collection="col_study",
            )

    def layouts(self):
        return [self.memory.layout_to_align(self.memory.release(x)) for x in self.datasets.values()]

    def copy(self, name, view=View()):  # noqa: B008
        """One recipient's files by their paths."""
        memory, copy = self.memory, {}
        view = view if view.is_whole else RecordKeys(self.layouts()).widened(view)
        seed = seeds_of(memory.secret, [name])[0]
        for file in self.plan.files:
            if file.action == "omit":
                continue
            data, dataset = self.files[file.path], self.datasets.get(file.path)
            carriers = memory.made[dataset].carriers if dataset else None
            if file.action == "register":
                release = memory.release(dataset)
                stored = memory.source(release), memory.layout(release), memory.plan(release)
                data = b"".join(
                    render_view(*stored, release.key, carriers, memory.secret, seed, view)
                )
            copy[file.path] = data
        return copy


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False).encode()


def frame(data):
    return pd.read_csv(io.BytesIO(data))


def split(database, name="study.db"):
    """The files that a database of several tables goes out as."""
    parts = split_tables(Source.from_bytes(database, name), f"{name}/")
    return {part.name: b"".join(read_chunks(part)) for part in parts}


def joined(files, left_out=()):
    """The database that these files, or their copies, make."""
    name, *tables = files
    given = [files[table] for table in tables if table not in left_out]
    return join_tables(Source.from_bytes(files[name], name), given, left_out)


def connect(database):
    connection = sqlite3.connect(":memory:")
    connection.deserialize(database)
    return closing(connection)
