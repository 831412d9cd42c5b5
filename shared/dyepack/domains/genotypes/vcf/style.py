"""Learn how a VCF writes things while it is read, so that marks can be written the same way."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dyepack.domains.genotypes.parsing.bases import NO_CALL, PHASED, is_heterozygous
from dyepack.domains.genotypes.parsing.calls import Calls
from dyepack.domains.genotypes.parsing.cells import CellBlock
from dyepack.domains.genotypes.parsing.numerals import parse_numbers
from dyepack.domains.genotypes.vcf import dialects
from dyepack.domains.genotypes.vcf import info as vcf_info
from dyepack.domains.genotypes.vcf import samples as vcf_samples
from dyepack.domains.genotypes.vcf.dosages import DOSAGE_KEYS
from dyepack.domains.genotypes.vcf.reading import (
    ALT,
    FILTER,
    FIRST_SAMPLE,
    FORMAT,
    INFO,
    PLACEHOLDERS,
    QUAL,
    VcfHeader,
)
from dyepack.domains.genotypes.vcf.samples import Donors, fields_of
from dyepack.domains.genotypes.vcf.statistics import Formulas, find_formulas
from dyepack.domains.genotypes.vcf.writing import VcfStyle
from dyepack.randomness import derive_key

_FEW_REFERENCE_CALLS = 0.05  # below this share, one more 0/0 is likelier a mark than not
_MOST_DONORS = 4096  # for each genotype
_ROWS_TO_STUDY = 200
_SAMPLES_TO_STUDY = 20_000
_INDEPENDENT = {"DP", "MIN_DP", "MED_DP", "FT", "PS", "PID", "PQ", "MQ", "LEN"}
# These follow from the genotypes or from the reads behind them, in ways that we cannot redo.
_TELLING_INFO = re.compile(
    r"QD|\w+RankSum|HWE\w*|ExcHet|ExcessHet|InbreedingCoeff|A[CF]_\w+|AB|[AR]O"
)


class StyleLearner:
    """Watches a VCF's blocks as they are read, and learns the file's VcfStyle."""

    def __init__(self, header: VcfHeader) -> None:
        self._header = header
        self._called = self._reference = self._unphased = self._alt_first = 0
        self._is_gvcf = False
        self._donors: list[list[tuple[str, str]]] = [[] for _ in range(header.ploidy + 1)]
        self._strides = [1] * len(self._donors)
        self._seen = [0] * len(self._donors)
        self._rows: list[list[str]] = []

    def see(self, cells: CellBlock, block: Calls) -> None:
        """Learn from one block: count its kinds of call, and keep some cells and rows."""
        calls, reference = block.calls, block.alleles[:, :1]
        called = (calls != NO_CALL) & block.writable[:, None]
        heterozygous = is_heterozygous(calls) & called
        is_reference = (calls & 15 == reference * 5) & called
        # Some callers list what they considered and rejected, as 0/0 with a filter.
        passed = cells.mapped(FILTER, lambda cell: cell.upper() in (b"PASS", b".", b"")) > 0
        self._called += int(np.count_nonzero(called))
        self._reference += int(np.count_nonzero(is_reference[passed]))
        unphased = heterozygous & (calls < PHASED)
        self._unphased += int(np.count_nonzero(unphased))
        self._alt_first += int(np.count_nonzero(unphased & (calls & 3 == reference)))
        self._is_gvcf |= bool(cells.mapped(ALT, lambda cell: cell in PLACEHOLDERS).any())
        has_fields = (cells.stops[:, FORMAT] - cells.starts[:, FORMAT] > 2) | self._header.dosages
        if has_fields.any():
            states = np.where(
                called & has_fields[:, None], block.states_at(slice(None), block.alleles), -1
            )
            for copies in range(len(self._donors)):
                self._collect_donors(cells, copies, np.argwhere(states == copies))
        wanted = min(_ROWS_TO_STUDY, _ROWS_TO_STUDY * 1000 // calls.shape[1] + 5) - len(self._rows)
        for row in np.flatnonzero(block.writable)[:wanted].tolist():
            spans = zip(cells.starts[row].tolist(), cells.stops[row].tolist(), strict=True)
            self._rows.append([cells.block[start:stop].decode("latin-1") for start, stop in spans])

    def _collect_donors(self, cells: CellBlock, copies: int, places: np.ndarray) -> None:
        """Keep an even sample of the cells with `copies` ALT alleles, for marks to borrow from.

        `places` is the row and person of each such cell. The sample is halved when it is full.
        """
        donors = self._donors[copies]
        while (self._seen[copies] + len(places)) // self._strides[copies] > _MOST_DONORS:
            del donors[1::2]
            self._strides[copies] *= 2
        stride = self._strides[copies]
        for row, person in places[-self._seen[copies] % stride :: stride].tolist():
            keys, cell = cells.text(row, FORMAT), cells.text(row, FIRST_SAMPLE + person)
            donors.append((keys.decode("latin-1"), cell.decode("latin-1")))
        self._seen[copies] += len(places)

    @property
    def variants_only(self) -> bool:
        """Whether the file hardly ever writes 0/0, so that a mark must not either."""
        one_gvcf = self._is_gvcf and len(self._header.samples) == 1
        return one_gvcf or bool(self._reference < _FEW_REFERENCE_CALLS * self._called)

    def style(self, key: bytes, first_person: int) -> VcfStyle:
        """Return the style that was learnt, with a salt from the secret `key`.

        `first_person` is the index of the first sample that may be marked.
        """
        return VcfStyle(
            delimiter=self._header.delimiter.decode(),
            columns=self._header.columns,
            first_person=first_person,
            variants_only=self.variants_only,
            salt=derive_key(key, "genotypes", "manner").hex(),
            alt_first=int(256 * self._alt_first // max(self._unphased, 1)),
            frequency_format=self._frequency_format(),
            quality_follows=self._quality_follows(),
            donors=self._sorted_donors(),
            likelihoods_vary=self._likelihoods_vary(),
            version=2,
            ploidy=self._header.ploidy,
            descending=self._descending(),
            dosages=self._header.dosages,
            no_local_alleles=self._no_local_alleles(),
            typed_donors=self._sorted_donors(typed=True),
            formulas=self._formulas,
        )

    @cached_property
    def _formulas(self) -> Formulas:
        """The formulas that the file's INFO statistics follow."""
        rows = [(row[INFO], row[FORMAT], row[FIRST_SAMPLE:]) for row in self._rows]
        return find_formulas(
            rows[: _SAMPLES_TO_STUDY // self._header.columns + 5], self._header.ploidy
        )

    def _descending(self) -> bool:
        """Tell whether unphased genotypes mostly list ALT first."""
        genotypes = " ".join(
            cell.partition(":")[0]
            for row in self._rows
            for cell in row[FIRST_SAMPLE : FIRST_SAMPLE + 50]
        )
        return genotypes.count("1/0") > genotypes.count("0/1")

    def _no_local_alleles(self) -> str | None:
        """Return what a 0/0 usually has for LAA, if that is an empty list, or else None."""
        lists = Counter(fields_of(*donor).get("LAA") for donor in self._donors[0])
        usual = max(lists, key=lists.__getitem__, default=None)
        return usual if usual in dialects.NO_LOCAL_ALLELES else None

    def _standard_donors(self, copies: int) -> Iterator[tuple[str, str]]:
        """Yield the FORMAT and cell of each kept call with `copies` ALTs, in standard fields."""
        return (dialects.to_standard_fields(keys, cell, ".") for keys, cell in self._donors[copies])

    def warnings(self) -> tuple[str, ...]:
        """Warn of fields that a mark does not rewrite, and that could give it away."""
        keys = {key for row in self._rows for key in row[FORMAT].upper().split(":")}
        keys |= {
            key for kind in self._donors for keys, _ in kind for key in keys.upper().split(":")
        }
        kept = keys - vcf_samples.REWRITTEN - dialects.REWRITTEN - _INDEPENDENT
        info = {key for row in self._rows for key in vcf_info.parse_info(row[INFO])}
        info -= vcf_info.REWRITTEN | self._formulas.keys()
        kept |= set(filter(_TELLING_INFO.fullmatch, info))
        if not kept:
            return ()
        names = ", ".join(name[:20] for name in sorted(kept)[:12])
        return (
            f"These fields are copied as they are: {names}. If they depend on the genotype, they "
            "can give a mark away. Remove them before issuing, with bcftools annotate -x.",
        )

    def _frequency_format(self) -> str:
        """Return the number format of the allele frequencies in INFO."""
        examples = []
        for row in self._rows:
            stated = vcf_info.parse_info(row[INFO])
            for key in stated.keys() & {"AF", "MLEAF", "MAF"}:
                text, value = (
                    stated[key].partition(",")[0],
                    vcf_info.count_alleles(row[FIRST_SAMPLE:])[key],
                )
                if vcf_info.states_value(text, value):
                    examples.append((text, value))
        return vcf_info.frequency_format_of(examples)

    def _quality_follows(self) -> bool:
        """Tell whether QUAL is the likelihood of 0/0 less a steady prior, as GATK makes it."""
        if len(self._header.samples) > 1:
            return False
        pairs = (
            parse_numbers(row[QUAL]) + parse_numbers(fields_of(*row[FORMAT:]).get("PL", ""))[:1]
            for row in self._rows
        )
        quality, likelihood = np.array([p for p in pairs if len(p) == 2]).reshape(-1, 2).T
        return len(quality) > 2 and bool(5 * np.std(quality - likelihood) < np.std(likelihood))

    def _likelihoods_vary(self) -> bool:
        """Tell whether calls with the same read counts mostly have different likelihoods."""
        by_reads = defaultdict(list)
        for fields in (fields_of(*donor) for donor in self._standard_donors(1)):
            by_reads[fields.get("AD")].append(fields.get("PL", fields.get("GL")))
        repeats = sum(len(values) - 1 for values in by_reads.values())
        return 2 * sum(len(set(values)) - 1 for values in by_reads.values()) > repeats

    def _sorted_donors(self, typed: bool = False) -> Donors:
        """Return the real calls that marks may borrow from, by `donor_kind` and sorted by depth.

        `typed` keeps only calls whose dosages are whole numbers.
        """
        kinds = defaultdict(list)
        for copies in range(len(self._donors)):
            for keys, cell in self._standard_donors(copies):
                fields = fields_of(keys, cell)
                if typed and not _has_whole_dosages(fields):
                    continue
                if " " not in keys and vcf_samples.fields_agree(
                    fields, copies, self._header.ploidy
                ):
                    donor = (vcf_samples.depth_of(fields), f"{keys} {cell}")
                    kinds[vcf_samples.donor_kind(fields, copies)].append(donor)
        ordered = {kind: sorted(donors) for kind, donors in kinds.items()}
        return {
            k: ([d for d, _ in donors], [c for _, c in donors]) for k, donors in ordered.items()
        }


def _has_whole_dosages(fields: dict[str, str]) -> bool:
    """Tell whether a call has DS, and all its dosages and probabilities are whole numbers."""
    values = (value for key in DOSAGE_KEYS for value in parse_numbers(fields.get(key, "")))
    return "DS" in fields and all(map(float.is_integer, values))
