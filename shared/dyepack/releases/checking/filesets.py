"""Read back the trial copy of a PLINK or BGEN fileset."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from dyepack.domains.genotypes.filesets import packed
from dyepack.domains.genotypes.filesets.fileset import BinaryFileset
from dyepack.domains.genotypes.filesets.layout import BinaryLayout
from dyepack.domains.genotypes.filesets.members import FilesetFiles
from dyepack.domains.genotypes.filesets.opening import open_binary_fileset, require_fileset
from dyepack.domains.genotypes.filesets.plink import bed
from dyepack.domains.genotypes.filesets.samples import SampleFile
from dyepack.files.archives import ArchiveWalker
from dyepack.files.encodings import decode
from dyepack.files.sources import NO_LIMITS, Source
from dyepack.files.text import open_text
from dyepack.releases.checking.cells import CHANGED, UNMARKED, CellChecker, ColumnPair
from dyepack.releases.checking.ids import Content, Place
from dyepack.releases.checking.parts import places_in_packing
from dyepack.releases.checking.trial import Trial
from dyepack.states import Marks
from dyepack.tabular.labels import Labels

# Of a larger fileset, only the first variants are tried, with every sample.
MOST_TRIED_GENOTYPES = 1 << 21
_FEWEST_VARIANTS, _MOST_VARIANTS = 16, 20_000


def with_first_variants(trial: Trial) -> Trial:
    """Return the trial of a fileset with only the first variants of this one, if it is large."""
    layout = trial.layout
    assert isinstance(layout, BinaryLayout)
    members = require_fileset(trial.source)
    people = open_binary_fileset(members).people
    count = min(max(MOST_TRIED_GENOTYPES // people, _FEWEST_VARIANTS), _MOST_VARIANTS)
    main = _first_records(members, people, count)
    if main is None:
        return trial
    changed = {"main": [main]}
    if variants := members.files.get("variants"):
        changed["variants"] = [b"".join(_first_rows(variants, count))]
    source = Source.from_bytes(b"".join(members.pack(changed)), trial.source.name)
    marks = trial.marks
    kept = layout.points.spans[layout.points.cells(marks.points)[1], 0] < count
    marks = Marks(marks.points[kept], marks.states[kept])
    return replace(trial, source=replace(source, limits=NO_LIMITS), marks=marks)


def _first_records(members: FilesetFiles, people: int, count: int) -> bytes | None:
    """Return a main file with only `count` variants, or None if it has no more than that."""
    with members.main.open() as stream:
        if members.kind == "bgen":
            from dyepack.domains.genotypes.filesets.bgen.frames import read_header

            header = read_header(stream, members.main.name)
            if header.count <= count:
                return None
            stop = next(islice(header.variants(stream), count, None)).start
            stream.seek(header.start)
            return header.to_bytes(count, header.names) + stream.read(stop - header.start)
        if stream.read(len(bed.START)) == bed.START:
            rows = stream.read(count * packed.row_bytes(people))
            return bed.START + rows if stream.read(1) else None
        from dyepack.domains.genotypes.filesets.plink.pgen_frames import read_pgen_index

        index = read_pgen_index(stream, members.main.name)
        if len(index.types) <= count:
            return None
        first = replace(
            index,
            types=index.types[:count],
            lengths=index.lengths[:count],
            provisional_bits=index.provisional_bits[: -(-count // 8)],
        )
        return first.header() + b"".join(index.read(stream, range(count), members.main.name))


def _first_rows(variants: Source, count: int) -> Iterator[bytes]:
    """Yield the lines of a .bim or .pvar, down to its variant number `count`."""
    for line in _lines(variants):
        count -= bool(line.strip()) and not line.startswith(b"#")
        if count < 0:
            return
        yield line


def _lines(file: Source) -> Iterator[bytes]:
    """Yield the lines of a text file, which may be compressed, with their endings."""
    for block in open_text(next(iter(ArchiveWalker(file)), file)).blocks():
        yield from block.splitlines(keepends=True)


def check_fileset(trial: Trial, copy: Source) -> Iterator[Place]:
    """Refuse a copy whose calls are not as planned. Then yield the places to search for ids."""
    members = require_fileset(copy)
    ours, theirs = (open_binary_fileset(x) for x in (require_fileset(trial.source), members))
    if ours.people != theirs.people or list(ours.labels()) != list(theirs.labels()):
        raise trial.wrong_data("the lists of variants and samples", CHANGED)
    places = _check_samples(trial, ours, theirs)
    _check_genotypes(trial, ours, theirs)
    if not trial.has_pseudonyms:
        return
    yield from places
    if variants := members.files.get("variants"):
        yield Place(variants.name, [*map(decode, _lines(variants))], Content.POSITIONS)
    if members.kind == "bgen":
        from dyepack.domains.genotypes.filesets.bgen.frames import read_header

        with members.main.open() as stream:
            header = read_header(stream, members.main.name)
        texts = [decode(text) for text in (header.free_text, *header.names)]
        yield Place(f"the header of {members.main.name}", texts)
    yield from places_in_packing(copy, [file.name for file in members.files.values()])


def _check_samples(trial: Trial, ours: BinaryFileset, theirs: BinaryFileset) -> list[Place]:
    """Raise WrongCopy unless the copy's list of samples is as planned, cell by cell.

    `ours` is the original, and `theirs` the copy. Return the copy's columns, to search for ids.
    """
    undo, checker, places = trial.places_of_units(ours.people), CellChecker(trial), []
    old, new = (_sample_columns(x) for x in (ours, theirs))
    if old.keys() != new.keys():
        raise trial.wrong_data("the list of samples", "a column is missing or has been added")
    for column in old.keys() & {"IID", "PAT", "MAT"} if "FID" in old else ():
        # Where people are numbered within families, a person's id is the two joined.
        joined = ((f"{family}_{x}", x) for family, x in zip(old["FID"], old[column], strict=True))
        old[column] = [both if both in trial.pseudonym_of else own for both, own in joined]
    for column in old:
        name = f"the list of samples, column {column}"

        def place(row: int, name: str = name) -> str:
            return f"{name}, at sample {row + 1}"

        texts = Labels.of(old[column]), Labels.of(new[column]).take(undo)
        checker.check(ColumnPair(place, *texts, holds_ids=column == "IID"))
        places.append(Place(name, texts[1], Content.CELLS))
    if isinstance(theirs.sample_list, SampleFile):
        places.append(Place("the header of the list of samples", [theirs.sample_list.header]))
    return places


def _sample_columns(fileset: BinaryFileset) -> dict[str, list[str]]:
    """Return a fileset's list of samples, as a dict from each column's name to its cells."""
    samples = fileset.sample_list
    if not isinstance(samples, SampleFile):
        return {"IID": list(samples.names)} if samples.names else {}
    rows = [line.split(samples.delimiter) for line in samples.lines]
    names = {at: name for name, at in samples.columns.items()}
    return {
        names.get(at, str(at + 1)): [row[at] if at < len(row) else "" for row in rows]
        for at in range(max(map(len, rows)))
    }


def _check_genotypes(trial: Trial, ours: BinaryFileset, theirs: BinaryFileset) -> None:
    """Raise WrongCopy unless the copy's calls and phases are the original's, marked as planned.

    `ours` is the original, and `theirs` the copy.
    """
    layout = trial.layout
    assert isinstance(layout, BinaryLayout)
    people, rows = layout.points.cells(trial.marks.points)
    rows, undo = layout.points.spans[rows, 0], trial.places_of_units(ours.people)
    every = np.arange(len(ours.listing.variants))
    # Read as a leak is, an uncertain dosage counts as its nearest genotype, and so is compared.
    for leaked in (False,) if isinstance(ours, bed.Bed) else (False, True):
        for old, new in zip(ours.blocks(every, leaked), theirs.blocks(every, leaked), strict=True):
            wanted = packed.unpack(old.packed, ours.people).copy()
            here = (rows >= old.rows[0]) & (rows <= old.rows[-1])
            marked = rows[here] - old.rows[0], people[here]
            wanted[marked] = trial.marks.states[here]
            wrong = packed.unpack(new.packed, ours.people).take(undo, axis=1) != wanted
            if old.phases is not None:
                phases = 0 if new.phases is None else new.phases.take(undo, axis=1)
                is_rephased = old.phases != phases
                is_rephased[marked] = False
                wrong |= is_rephased
            if wrong.any():
                row, person = np.argwhere(wrong)[0]
                is_marked = ((marked[0] == row) & (marked[1] == person)).any()
                place = f"variant {old.rows[row] + 1:,}, sample {person + 1:,}"
                raise trial.wrong_data(place, UNMARKED if is_marked else CHANGED)
