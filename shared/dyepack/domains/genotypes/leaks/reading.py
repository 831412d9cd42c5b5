"""Read a leak in any of the text formats."""

from collections.abc import Iterator

from dyepack.domains.genotypes.consumer.columns import find_columns
from dyepack.domains.genotypes.consumer.reading import read_table
from dyepack.domains.genotypes.numbers.reading import find_numbers
from dyepack.domains.genotypes.parsing.calls import Calls, join_calls
from dyepack.domains.genotypes.parsing.species import in_its_species
from dyepack.domains.genotypes.plink import text as plink
from dyepack.domains.genotypes.vcf import reading as vcf
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text
from dyepack.files.zips import zip_members
from dyepack.tabular.formats.spreadsheet import text_sources

_MOST_PLINK_FILES = 6  # a set is two, and PLINK leaves a log and a few lists beside them


def texts_in(source: Source) -> Iterator[TextFile]:
    """The file itself, or the sheets of a workbook, or the files of a zipped PLINK set."""
    members = zip_members(source)
    parts = members if 1 < len(members) <= _MOST_PLINK_FILES else text_sources(source)
    for part in parts:
        try:
            yield open_text(part)
        except InputError:
            if len(parts) == 1:
                raise


def read_text_leak(leak: Source, ragged: list[int] | None = None) -> tuple[Calls, str]:
    """Its calls, and its format in the user's words."""
    texts = list(texts_in(leak))
    maps = list(filter(plink.is_map, texts))
    if ped := next((text for text in texts if plink.is_ped(text, numbers=bool(maps))), None):
        if maps:
            return plink.read_ped(ped, maps[0]), "a PLINK .ped"
        raise InputError(
            f"{leak.name} is a PLINK .ped, which does not say what its SNPs are. "
            "Zip it together with its .map, and give the zip."
        )
    readings = [reading for text in texts if (reading := _read(text, ragged))]
    if len(readings) != 1:
        raise InputError(
            f"{leak.name} holds {len(readings)} tables of genotypes. Trace one at a time."
            if readings
            else f"{leak.name} is not a VCF, a consumer DNA file, PLINK text or a table of dosages."
        )
    return readings[0]


def _read(text: TextFile, ragged: list[int] | None) -> tuple[Calls, str] | None:
    if vcf.is_vcf(text):
        try:
            header = vcf.read_header(text)
        except InputError:
            # A table cut from a VCF may keep the names of its first columns.
            if text.head.startswith(b"##") or not find_numbers(text):
                raise
        else:
            blocks = (calls for _, calls in vcf.read_blocks(text, header, ragged))
            return in_its_species(join_calls(blocks, text.name), text.head), "a VCF"
    elif columns := find_columns(text):
        article = "a " * columns.format.startswith("table")
        return read_table(text, columns, ragged)[0], article + columns.format
    if numbers := find_numbers(text):
        return in_its_species(numbers.read(text, ragged)), numbers.format
    return None
