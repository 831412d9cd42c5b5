"""A catalogue in memory, so that the policy is tested with no store."""

import hashlib
from dataclasses import asdict, replace

import numpy as np

from dyepack.attribution.search import Search
from dyepack.attribution.verdicts import attribute
from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.stored import load_layout
from dyepack.files.sources import Limits, Source
from dyepack.randomness import seeds_of
from dyepack.releases.catalogue import Catalogue, Holder, Release
from dyepack.releases.duplicates import dataset_key
from dyepack.releases.options import StatedOptions
from dyepack.releases.registration import Registrar
from dyepack.releases.rendering import render_arranged, render_copy
from dyepack.releases.sketches import Index, sketch
from dyepack.schemes.registry import engine_for
from dyepack.schemes.stored import load_plan


class Memory(Catalogue):
    def __init__(self, secret=b"the secret of one owner", limits=Limits()):  # noqa: B008
        self.secret, self.limits = secret, limits
        self.releases, self.made, self.opened = {}, {}, []
        self._files, self._protects, self._sketches, self._names = {}, {}, {}, {}
        self._plans, self._layouts = {}, {}

    def add(self, data, to=(), rate=0.05, protect=None, scheme=None, **terms):
        name = f"ds_{len(self.made)}"
        source, content = self._source(data, name), hashlib.sha256(data).hexdigest()
        settings = {"rate": rate} if rate else {}
        terms = StatedOptions(settings=settings | ({"scheme": scheme} if scheme else {}), **terms)
        key = dataset_key(self.secret, content, terms)
        protect = Source.from_bytes(protect) if protect else None
        registrar = Registrar(
            Request(source, key, ReadOptions(**terms.options), None, protect), terms
        )
        made = self.made[name] = registrar.register(self)
        collection = made.collection or f"col_{name}"
        self.releases[name] = Release(
            *(name, collection, "owner", name, 0, asdict(made.summary)),
            *(registrar.terms.options, asdict(made.settings)),
            asdict(made.forecast) if made.forecast else None,
            key,
            self.secret,
            content,
            lineage=made.lineage,
            separate=terms.separate,
            wanted=made.wanted,
            carriers=made.carrier_names,
        )
        self._files[name], self._names[name] = source, []
        self._protects[name] = protect or self._protects.get(registrar.took_from)
        self._plans[name], self._layouts[name] = load_plan(made.plan), load_layout(made.layout)
        digests = content, content
        spaces = made.carriers.people.by_space() if "pseudonyms" in made.carrier_names else ()
        self._sketches[name] = sketch(
            self.secret, registrar.family, collection, *digests, registrar.tokens(), "owner", spaces
        )
        self.issue(name, to)
        return name

    def issue(self, dataset, names):
        known = self._names[dataset] = list(dict.fromkeys([*self._names[dataset], *names]))
        self.releases[dataset] = replace(self.releases[dataset], recipients=len(known))

    def delete(self, dataset):
        del self.releases[dataset], self._sketches[dataset]

    def copy(self, dataset, name):
        assert name in self._names[dataset]
        stored = self._files[dataset], self._layouts[dataset], self._plans[dataset]
        seed = seeds_of(self.secret, [name])[0]
        key = self.releases[dataset].key
        if carriers := self.made[dataset].carriers:
            return b"".join(render_arranged(*stored, key, carriers, self.secret, seed))
        return b"".join(render_copy(*stored, key, seed))

    def trace(self, *leaks, false_accusation=1e-3):
        search = Search(self, [self._source(leak) for leak in leaks], false_accusation)
        return attribute(self, search.summary, [trial.run(self) for trial in search.trials()])

    def _source(self, data, name="file"):
        return replace(Source.from_bytes(data, name), limits=self.limits)

    def index(self):
        return Index(self.secret, self._sketches)

    def release(self, dataset):
        return self.releases[dataset]

    def collection(self, collection):
        return [x for x in self.releases.values() if x.collection == collection]

    def layout(self, release):
        self.opened.append(release.id)
        return self._layouts[release.id]

    def plan(self, release):
        return self._plans[release.id]

    def engine(self, release):
        return engine_for(release.settings["scheme"])(self.plan(release), release.key)

    def carriers(self, release):
        return self.made[release.id].carriers

    def source(self, release):
        return self._files[release.id]

    def protect(self, release):
        return self._protects[release.id]

    def pedigree(self, release):
        return None

    def seeds(self, release, places):
        return seeds_of(self.secret, np.array(self._names[release.id])[places].tolist())

    def holders(self, release, places):
        return [Holder(self._names[release.id][place], 0.0) for place in places]


def calls(vcf):
    """Each (person, position) of a VCF, and its genotype as written."""
    header, *rows = (x.split(b"\t") for x in vcf.splitlines() if not x.startswith(b"##"))
    return {
        (person, row[1], row[4]): cell
        for row in rows
        for person, cell in zip(header[9:], row[9:], strict=True)
    }


def rewritten(vcf, changes):
    """The VCF with the genotypes that `changes` has, in the form that `calls` gives."""
    lines = vcf.splitlines()
    people = next(x for x in lines if x.startswith(b"#CHROM")).split(b"\t")[9:]
    for at, row in enumerate(line.split(b"\t") for line in lines):
        if not row[0].startswith(b"#"):
            cells = zip(people, row[9:], strict=True)
            lines[at] = b"\t".join(
                row[:9] + [changes.get((x, row[1], row[4]), y) for x, y in cells]
            )
    return b"\n".join([*lines, b""])
