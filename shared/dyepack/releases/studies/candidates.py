"""The columns of a study that may be keys, with their ids as hashes that all tables share."""

import re
from dataclasses import dataclass
from functools import cached_property
from posixpath import basename

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from dyepack.tabular.columns import Column, Rows, places_in
from dyepack.tabular.formats.cell_keys import as_texts, folded
from dyepack.tabular.formats.streams import TableStream
from dyepack.tabular.keys import kind_named, plain_ids
from dyepack.tabular.labels import Labels
from dyepack.tabular.naming import Names
from dyepack.tabular.people import Rank, rank_of_name
from dyepack.tabular.roles import FEW_VALUES, Role, holds_tokens, role_of, vocabulary

type Hashes = NDArray[np.uint64]

_ID_WORDS = vocabulary("id ids uid uuid guid key pk fk ref reference identifier")
_NUMBER_WORDS = vocabulary("no nr num number")
_OWN_IDS = vocabulary("accession barcode eid fid iban iid mrn nhs passport pid seqn ssn")
_SHARED = vocabulary(
    "arm batch category center centre city class clinic clinician cohort concept country "
    "department doctor domain drug facility form group hospital item lab location merchant "
    "organization payer physician plan practitioner product provider question region school site "
    "source state station status store study test type unit vocabulary ward"
)
_NO_IDS = re.compile(r".*(acid|aid|covid|fluid|lipid|liquid|oid|solid|valid|grid|rapid|mid|bid)")
_LONG_TOKEN = 16
_SPARSE = 10  # numbers in their range for each id, past which ids are not a plain count


def words_of(name: str) -> list[str]:
    """Split a name into its words in lower case, as in AccountID and account_id."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def singular(word: str) -> str:
    """Return an English noun without its plural ending."""
    irregular = {"people": "person", "diagnoses": "diagnosis", "children": "child"}
    ending = r"(?<=ss|ch)es$|(?<=x)es$|(?<![siu])s$"
    return irregular.get(word) or re.sub(ending, "", re.sub("ies$", "y", word))


def hashes_of(ids: Labels) -> Hashes:
    """Hash folded ids, so that 7, 7.0 and 007 are the same. No hash is 0."""
    plain = pc.replace_substring_regex(plain_ids(ids).array, r"^0+(\d+)$", r"\1")
    return Labels(plain).digests() | np.uint64(1)


@dataclass(eq=False)
class Candidate:
    """A column that may hold ids."""

    table: str  # its name in the study
    name: str  # which finds just this column
    column: Column
    stream: TableStream | None = None  # if `column` has only the first rows of a large table

    @property
    def place(self) -> str:
        """The column as a spec names it."""
        return f"{self.table}:{self.name}"

    @cached_property
    def cells(self) -> Hashes:
        """The hash of each row's id, or 0 for a blank."""
        column = self.column
        return np.where(column.blank, np.uint64(0), hashes_of(column.texts))[column.codes]

    @cached_property
    def ids(self) -> Hashes:
        """The hashes of the distinct ids, ascending."""
        return np.unique(self.cells[self.cells > 0])

    @cached_property
    def every_id(self) -> Hashes:
        """The same as `ids`, but for all the rows of a large table, which has to be read for it."""
        places = Names(self.stream.header).places(self.name)[:1] if self.stream else ()
        if not (self.stream and places):
            return self.ids
        cells = (batch.cells(places)[0] for batch in self.stream.batches())
        return np.unique(np.concatenate([np.unique(hashes_of(folded(as_texts(x)))) for x in cells]))

    @cached_property
    def texts(self) -> Labels:
        """The distinct ids, folded."""
        return plain_ids(self.column.texts.take(np.flatnonzero(~self.column.blank)))

    @property
    def is_unique(self) -> bool:
        """Whether every row has an id, and no two the same."""
        return len(self.ids) == len(self.cells)

    @cached_property
    def _own_words(self) -> list[str]:
        """The words of its name, with PATID as pat and id."""
        words = words_of(self.column.name)
        last = words[-1] if words else ""
        if last.endswith("id") and last not in _ID_WORDS | _OWN_IDS and not _NO_IDS.fullmatch(last):
            return [*words[:-1], last[:-2], "id"]
        return words

    @cached_property
    def is_named_as_id(self) -> bool:
        """Whether the name says that the column holds ids."""
        words = self._own_words
        if words[-2:] == ["source", "value"]:  # OMOP keeps the source's own ids under such names.
            is_varied = len(self.ids) >= max(0.9 * np.count_nonzero(self.cells), FEW_VALUES)
            return words[0] == "person" or (words[0] in ("visit", "specimen") and is_varied)
        if not words or words[-1] in _NUMBER_WORDS:
            return bool(words) and role_of(self.column) == Role.ID
        return words[-1] in _ID_WORDS | _OWN_IDS or (words[0] in ("id", "fk") and len(words) < 4)

    @property
    def is_bare(self) -> bool:
        """Whether it is called just "id" or the like, which leaves its table to say of what."""
        words = set(self._own_words) - {"row", "resource"}
        return bool(words) and words <= _ID_WORDS

    @cached_property
    def _table_words(self) -> list[str]:
        """The words of its table's name, with the last in the singular."""
        words = words_of(basename(self.table).partition(".")[0])
        return [*words[:-1], *map(singular, words[-1:])]

    @cached_property
    def noun(self) -> list[str]:
        """The words that say what its ids identify, such as visit and detail."""
        if self.is_bare:
            return self._table_words
        words = [x for x in self._own_words if x not in _ID_WORDS | _NUMBER_WORDS]
        return [*words[:-1], *map(singular, words[-1:])]

    @cached_property
    def stem(self) -> str:
        """The noun as one word, with any number that tells sample1_id from sample2_id."""
        return "".join(self.noun) + "".join(re.findall(r"\d", self.column.name))

    @property
    def is_named_after_table(self) -> bool:
        """Whether it is named as its table's own key would be."""
        return self.stem == "".join(self._table_words)

    @property
    def kind(self) -> str:
        """What to call a key that this column defines."""
        return kind_named(f"{self.stem}id" if self.is_bare else self.name)

    @cached_property
    def rank(self) -> Rank:
        """How surely its name says that its ids are people's."""
        rank = rank_of_name(f"{self.stem}id" if self.is_bare else self.column.name)
        return Rank.NONE if self.is_bare and self.stem in ("", "data") else rank

    @property
    def names_a_shared_thing(self) -> bool:
        """Whether it is named after something that many people share, such as a drug."""
        return bool(self.noun) and self.noun[-1] in _SHARED

    @cached_property
    def has_long_tokens(self) -> bool:
        """Whether its values can be nothing but ids, as UUIDs can."""
        if not self.texts or self.texts.lengths.min() < _LONG_TOKEN:
            return False
        return bool(
            self.texts.matching("^[0-9a-f-]+$").all() and self.texts.matching("[a-f]").any()
        )

    @property
    def _has_serial_codes(self) -> bool:
        """Whether its values are mostly distinct codes of one form, such as S-00123."""
        if len(self.ids) <= FEW_VALUES or role_of(self.column) != Role.ID or "code" in self.noun:
            return False
        return bool(self.texts.matching(r"^[a-z]{1,5}[-_]?\d{4,}$").all())

    @cached_property
    def is_distinctive(self) -> bool:
        """Whether another column would hardly share its values by chance."""
        numbers = self.column.numbers
        if self.has_long_tokens or len(self.ids) < 3:
            return self.has_long_tokens
        if numbers is None:
            return holds_tokens(self.column, 3)
        low, high = np.nanquantile(numbers, (0.1, 0.9))
        return bool(low >= 1e5 and high - low > _SPARSE * len(self.ids))

    @cached_property
    def may_be_key(self) -> bool:
        """Whether the column holds whole numbers or text, and no dates."""
        numbers = self.column.numbers
        has_fractions = numbers is not None and bool((numbers % 1 > 0).any())
        if has_fractions or (role_of(self.column) == Role.DATE and not self.is_named_as_id):
            return False
        return not self.column.declared_type.startswith(("bool", "list", "large_list", "struct"))

    @cached_property
    def looks_like_id(self) -> bool:
        """Whether its name or its values show by themselves that it holds ids."""
        is_person = self.rank >= Rank.HOLDER and "name" not in self.column.name.casefold()
        is_person = is_person and (len(self.ids) > FEW_VALUES or self.is_unique)
        return self.may_be_key and (
            self.is_named_as_id or is_person or self.has_long_tokens or self._has_serial_codes
        )

    def share_among(self, ids: Hashes) -> float:
        """Return the share of this column's distinct ids that are among these sorted ones."""
        return float(np.mean(places_in(ids, self.ids) >= 0)) if len(self.ids) else 0.0

    def rows_in(self, other: Candidate) -> Rows:
        """Return, for each row, the first row of the `other` column with the same id, or −1."""
        ids, firsts = np.unique(other.cells, return_index=True)
        found = places_in(ids, self.cells)
        return np.where((found >= 0) & (self.cells > 0), firsts[found], -1)
