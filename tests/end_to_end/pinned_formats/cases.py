"""One file to issue, and the choices of carriers that the files are issued with."""

import csv
import io
import zipfile
from typing import NamedTuple

CARRIERS = {
    "marks": {"shuffle": False},
    "pseudonyms": {"pseudonyms": True, "shuffle": False},
    "order": {"shuffle": True},
    "all": {"pseudonyms": True, "shuffle": True},
    "exact": {"pseudonyms": True, "shuffle": True, "exact": True, "rate": None},
}
BOTH = ("marks", "all")


class Case(NamedTuple):
    """Cases that name one owner are releases of one collection. Any other has its own owner."""

    name: str
    file: object  # a path, or a `dyepack_client.File`
    options: dict
    owner: str | None = None


def with_carriers(name, file, carriers=BOTH, **options):
    return [Case(f"{name}-{x}", file, options | CARRIERS[x]) for x in carriers]


def delimited(rows, delimiter=",", ending="\n", encoding="utf-8", **style):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending, **style).writerows(rows)
    return text.getvalue().encode(encoding)


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name, (2024, 1, 1, 0, 0, 0)), content)
    return data.getvalue()
