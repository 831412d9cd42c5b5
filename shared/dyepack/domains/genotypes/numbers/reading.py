"""Tell which way a table of numbers holds genotypes, if it does."""

import re

from dyepack.domains.genotypes.numbers.by_person import PersonRows, find_matrix, find_person_rows
from dyepack.domains.genotypes.numbers.by_variant import VariantRows, find_variant_rows
from dyepack.domains.genotypes.numbers.values import head_of
from dyepack.files.text import TextFile

Numbers = PersonRows | VariantRows

# A chromosome and a position, or else a family's number and a person's, as PLINK joins them.
_TWO_NUMBERS = re.compile(rb"X?\d+[._-]\d+")


def find_numbers(text: TextFile) -> Numbers | None:
    head = None if text.head.lstrip()[:1] in b"<{" else head_of(text)
    if head is None:
        return None
    people = find_person_rows(head)
    if people and not all(map(_TWO_NUMBERS.fullmatch, people.variants)):
        return people
    return find_variant_rows(head) or people or find_matrix(head)
