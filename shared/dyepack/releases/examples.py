"""A made-up study to try dyepack on: linked tables, genotypes, and three projects' shares.

It describes no real person. Each quarter adds people and visits, and changes nothing earlier.
"""

from datetime import date, timedelta
from pathlib import Path
from random import Random

import numpy as np

STUDY = "heart-study"
_FIRST_PEOPLE, _NEW_PEOPLE = 500, 100
_VARIANTS, _BLOCK, _HAPLOTYPES = 600, 12, 6
_README = """# The heart study

Made-up data. A visit's bmi is its weight_kg over the square of the participant's height in metres.
labs.csv reaches a participant only through visit_id.
"""
_SPEC = """owner = "heart-study"
pseudonyms = true

[recipients.genetics]     # gets everything

[recipients.cardio]
people = "cardio.txt"
columns."participants.csv" = ["sex", "height_cm"]
columns."visits.csv" = ["*"]

[recipients.diabetes]
people = "diabetes.txt"
columns."visits.csv" = ["date", "weight_kg", "bmi"]
columns."labs.csv" = ["*"]
columns."genotypes.bed" = ["*"]
"""

type _Rows = list[list[object]]


def write_study(folder: Path, quarters: int = 1) -> list[Path]:
    """Write the study as it stands after some `quarters`, with its spec and its lists of people.

    The study is the folder `heart-study`. Return the paths of all the files.
    """
    count = _FIRST_PEOPLE + _NEW_PEOPLE * (quarters - 1)
    people = [_participant(number) for number in range(count)]
    visits, labs = _visits(people, quarters)
    ids = [str(person[0]) for person in people]
    files = {
        "README.md": _README.encode(),
        "participants.csv": _csv("participant_id mother_id sex birth_year height_cm", people),
        "visits.csv": _csv("visit_id participant_id date weight_kg bmi systolic diastolic", visits),
        "labs.csv": _csv("visit_id glucose cholesterol creatinine", labs),
        **_fileset(people),
    }
    written = {folder / STUDY / name: content for name, content in files.items()} | {
        folder / f"{STUDY}.toml": _SPEC.encode(),
        folder / "cardio.txt": _lines([x for n, x in enumerate(ids) if n % 3]),
        folder / "diabetes.txt": _lines(ids[::2]),
    }
    (folder / STUDY).mkdir(parents=True, exist_ok=True)
    for path, content in written.items():
        path.write_bytes(content)
    return list(written)


def _id(number: int) -> str:
    return f"H{10_000 + number * 7919 % 90_000}"


def _participant(number: int) -> list[object]:
    """Make up one person. Every tenth is the child of the one five places before."""
    random = Random(f"participant {number}")
    sex = "F" if number % 10 == 4 or random.random() < 0.45 else "M"
    is_child = number % 10 == 9
    year = (1985 if is_child else 1940) + int(random.random() * (15 if is_child else 25))
    height = f"{_normal(random, 164 if sex == 'F' else 177, 7):.1f}"
    return [_id(number), _id(number - 5) if is_child else "", sex, year, height]


def _visits(people: _Rows, quarters: int) -> tuple[_Rows, _Rows]:
    """Make up two visits a quarter for everybody who has joined, and each visit's lab results."""
    visits: _Rows = []
    labs: _Rows = []
    for half in range(2 * quarters):
        for id, *_, height in people[: _FIRST_PEOPLE + _NEW_PEOPLE * (half // 2)]:
            random, square = Random(f"visit {half} {id}"), (float(str(height)) / 100) ** 2
            build = max(_normal(Random(f"build {id}"), 26, 4), 17)
            weight = round(_normal(random, build, 1.2) * square, 1)
            bmi, visit = weight / square, f"V{200_000 + len(visits) * 104_729 % 800_000}"
            day = date(2026, 1, 1) + timedelta(days=45 * half + int(random.random() * 45))
            pressures = (round(_normal(random, x + bmi, y)) for x, y in ((100, 15), (52, 9)))
            visits.append([visit, id, day, f"{weight:.1f}", f"{bmi:.1f}", *pressures])
            results = ((3.2 + bmi / 11, 0.7, 2), (5.1, 0.9, 2), (78, 13, 1))
            labs.append([visit, *(f"{_normal(random, x, y):.{z}f}" for x, y, z in results)])
    return visits, labs


def _fileset(people: _Rows) -> dict[str, bytes]:
    """Make up a PLINK fileset. Each block of variants has a few haplotypes, as in real genomes."""
    random, blocks = Random("haplotypes"), _VARIANTS // _BLOCK
    draws = [random.random() < 0.4 for _ in range(_HAPLOTYPES * _VARIANTS)]
    haplotypes = np.array(draws, np.uint8).reshape(_HAPLOTYPES, _VARIANTS)
    alleles = np.zeros((len(people), 2, _VARIANTS), np.uint8)
    for number, (id, mother, *_) in enumerate(people):
        random = Random(f"genome {id}")
        for side in range(2):
            chosen = np.repeat([int(random.random() * _HAPLOTYPES) for _ in range(blocks)], _BLOCK)
            differs = np.array([random.random() < 0.03 for _ in range(_VARIANTS)])
            alleles[number, side] = haplotypes[chosen, np.arange(_VARIANTS)] ^ differs
        if mother:
            alleles[number, 0] = alleles[number - 5, 1]
    # PLINK packs four people into a byte, and these are its codes for 0, 1 and 2 minor alleles.
    codes = np.array([3, 2, 0], np.uint8)[alleles.sum(axis=1).T]
    codes = np.pad(codes, ((0, 0), (0, -len(people) % 4))).reshape(_VARIANTS, -1, 4)
    packed = (codes << np.array([0, 2, 4, 6], np.uint8)).sum(axis=2, dtype=np.uint8)
    variants = [f"1\tsnp{n + 1}\t0\t{1_000_000 + 2500 * n}\tA\tG" for n in range(_VARIANTS)]
    samples = [f"0 {id} 0 {mother or 0} {1 + (sex == 'F')} -9" for id, mother, sex, *_ in people]
    return {
        "genotypes.bed": b"\x6c\x1b\x01" + packed.tobytes(),
        "genotypes.bim": _lines(variants),
        "genotypes.fam": _lines(samples),
    }


def _normal(random: Random, mean: float, deviation: float) -> float:
    """Draw a roughly normal number, with arithmetic that is the same on every machine."""
    return mean + deviation * (sum(random.random() for _ in range(12)) - 6)


def _csv(header: str, rows: _Rows) -> bytes:
    return _lines([header.replace(" ", ","), *(",".join(map(str, row)) for row in rows)])


def _lines(lines: list[str]) -> bytes:
    return "".join(line + "\n" for line in lines).encode()
