"""Read a leak in any of the text formats."""

import re
from collections.abc import Iterator

from dyepack.domains.genotypes.consumer.columns import find_columns
from dyepack.domains.genotypes.consumer.reading import read_table
from dyepack.domains.genotypes.leaks import ped as plink
from dyepack.domains.genotypes.numbers.by_person import PersonRows, find_matrix, find_person_rows
from dyepack.domains.genotypes.numbers.by_variant import VariantRows, find_variant_rows
from dyepack.domains.genotypes.numbers.values import read_table_head
from dyepack.domains.genotypes.parsing.calls import Calls
from dyepack.domains.genotypes.parsing.species import recode_for_species
from dyepack.domains.genotypes.vcf import reading as vcf
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text
from dyepack.files.zips import zip_members
from dyepack.tabular.formats.registry import text_sources

_MOST_PLINK_FILES = 6  # a set is two, and PLINK leaves a log and a few lists beside them


def texts_in(source: Source, most_rows: int | None = None) -> Iterator[TextFile]:
    """Yield the text of each sheet of a workbook, each file of a small zip, or the file itself.

    `most_rows` limits how much of a workbook or another binary table is turned into text.
    """
    members = zip_members(source)
    parts = members if 1 < len(members) <= _MOST_PLINK_FILES else text_sources(source, most_rows)
    for part in parts:
        try:
            yield open_text(part)
        except InputError:
            if len(parts) == 1:
                raise


def read_text_leak(leak: Source, ragged: list[int] | None = None) -> tuple[Calls, str]:
    """Return a text leak's genotypes and the name of its format.

    If `ragged` is a list, bad lines are skipped and their numbers added to it.
    """
    texts = list(texts_in(leak))
    maps = list(filter(plink.is_map, texts))
    if ped := next((text for text in texts if plink.is_ped(text, numbers=bool(maps))), None):
        if maps:
            return plink.read_ped(ped, maps[0]), "a PLINK .ped"
        raise InputError(
            f"{leak.name} is a PLINK .ped, which does not say what its SNPs are. "
            "Zip it together with its .map, and give the zip."
        )
    readings = [reading for text in texts if (reading := _read_genotypes(text, ragged))]
    if len(readings) != 1:
        raise InputError(
            f"{leak.name} holds {len(readings)} tables of genotypes. Trace one at a time."
            if readings
            else f"{leak.name} is not a VCF, a consumer DNA file, PLINK text or a table of dosages."
        )
    return readings[0]


def _read_genotypes(text: TextFile, ragged: list[int] | None) -> tuple[Calls, str] | None:
    """Return one file's genotypes and the name of its format, or None if it holds none.

    If `ragged` is a list, bad lines are skipped and their numbers added to it.
    """
    if vcf.is_vcf(text):
        try:
            header = vcf.read_header(text)
        except InputError:
            # A table cut from a VCF may keep the names of its first columns.
            if text.head.startswith(b"##") or not find_numeric_table(text):
                raise
        else:
            return vcf.read_calls(text, header, ragged), "a VCF"
    elif columns := find_columns(text):
        article = "a " * columns.format.startswith("table")
        return read_table(text, columns, ragged)[0], article + columns.format
    if numbers := find_numeric_table(text):
        return recode_for_species(numbers.read(text, ragged)), numbers.format
    return None


Numbers = PersonRows | VariantRows

# A chromosome and a position, or else a family's number and a person's, as PLINK joins them.
_TWO_NUMBERS = re.compile(rb"X?\d+[._-]\d+")


def find_numeric_table(text: TextFile) -> Numbers | None:
    """Return the shape of a table of genotypes as numbers, or None for other text.

    It may have a row for each person, or for each variant.
    """
    head = None if text.head.lstrip()[:1] in b"<{" else read_table_head(text)
    if head is None:
        return None
    people = find_person_rows(head)
    if people and not all(map(_TWO_NUMBERS.fullmatch, people.variants)):
        return people
    return find_variant_rows(head) or people or find_matrix(head)
