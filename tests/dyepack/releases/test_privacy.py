"""A shared release has the odds of its epsilon, and nothing else in it depends on a true value."""

import math

import numpy as np
import pandas as pd
import pytest

from dyepack import Fingerprinter, fit_model
from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.locations.examples import checkins
from dyepack.domains.tables.examples import visits
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.releases import privacy
from dyepack.releases.privacy import Noise, shared_release
from dyepack.releases.registration import register
from dyepack.schemes import noise
from dyepack.schemes.noise import randomized
from dyepack.schemes.settings import Settings
from tests.dyepack.domains.genotypes import conversions, samples
from tests.dyepack.domains.genotypes.filesets import tools
from tests.dyepack.releases.issued import frame
from tests.end_to_end.pinned_formats.cases import delimited

KEY, ROWS = samples.KEY, 1500
WRONG = 2 / (math.exp(2) + 2)


def release(data, *earlier, epsilon=2, panel=True, key=KEY, protect=None, **options):
    source = data if isinstance(data, Source) else Source.from_bytes(data, "file")
    panel = samples.others(ROWS) if panel and not options.get("column") else None
    request = Request(source, key, ReadOptions(**options), panel, protect)
    return shared_release(
        request, epsilon, [Noise.from_record(x.noise.to_record()) for x in earlier]
    )


def calls(vcf, person=0):
    return {
        row[2]: "".join(sorted(conversions.bases(row, person))) for row in conversions.parse(vcf)[2]
    }


def with_telling_fields(vcf):
    def row(cells):
        count = cells[9].count("1")
        cell = f"{cells[9]}:{count}:{30 - 9 * count},{9 * count}"
        return [
            *cells[:5],
            str(40 + count),
            "PASS" if count else "RefCall",
            f"AC={count}",
            "GT:DS:AD",
            cell,
        ]

    return conversions.map_rows(vcf, row)


def purchases(rows=3000, seed=0):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(["food", "rent, flat", "fuel", "books"], rows, p=[0.5, 0.2, 0.2, 0.1])
    return pd.DataFrame(
        {"client_id": np.arange(rows) // 30 + 7000, "step": np.arange(rows) % 30, "kind": kinds}
    )


def as_csv(table):
    return table.to_csv(index=False).encode()


@pytest.mark.parametrize("values", [2, 3, 7])
def test_each_false_value_has_the_odds_of_epsilon(values):
    true = np.ones(400_000, np.int16)
    shares = np.bincount(randomized(true, values, 1.0, KEY)) / len(true)
    assert np.allclose(shares[1] / np.delete(shares, 1), math.e, rtol=0.03)


def test_the_library_marks_one_shared_release_and_keeps_no_true_value(ceu_alleles, monkeypatch):
    true, model = ceu_alleles[0].sum(axis=1), fit_model(ceu_alleles[1:])
    made = Fingerprinter(true, model, KEY, rate=0.03, epsilon=2, protected=range(100))
    assert (made.original[:100] == true[:100]).all()
    assert np.mean(made.original != true) == pytest.approx(WRONG, abs=0.015)
    monkeypatch.setattr(noise, "randomized", lambda *_: made.original)
    other = np.append(true[:100], ceu_alleles[1, 100:].sum(axis=1))
    same = Fingerprinter(other, model, KEY, rate=0.03, epsilon=2, protected=range(100))
    assert same.to_bytes() == made.to_bytes()
    assert (same.copies(range(5)) == made.copies(range(5))).all()
    assert Fingerprinter.from_bytes(made.to_bytes(), KEY).trace(made.copy(7), 100).accused == [7]


@pytest.mark.parametrize(
    "form", [with_telling_fields, conversions.to_23andme, conversions.to_ancestry]
)
def test_two_people_with_the_same_noisy_genotypes_get_the_same_bytes(form, monkeypatch):
    meta, header, rows = conversions.parse(samples.person(0, ROWS))
    other = [row[9] for row in conversions.parse(samples.person(1, ROWS))[2]]
    first = release(form(samples.person(0, ROWS)))
    covered = first.noise.released >= 0
    assert covered.mean() > 0.6
    ids = first.noise.layout.points.identity.ids
    noised = {f"rs{key}" for key, row in zip(ids.keys, ids.rows, strict=True) if covered[row]}
    rows = [[*x[:9], y if x[2] in noised else x[9]] for x, y in zip(rows, other, strict=True)]
    monkeypatch.setattr(privacy, "randomized", lambda *_: first.noise.released.copy())
    assert release(form(conversions.write(meta, header, rows))).content == first.content


def test_two_tables_with_the_same_noisy_values_get_the_same_bytes(monkeypatch):
    first = release(as_csv(purchases()), column="kind")
    wrong = np.mean(frame(first.content).kind != purchases().kind)
    assert wrong == pytest.approx(3 / (math.exp(2) + 3), abs=0.03)
    monkeypatch.setattr(privacy, "randomized", lambda *_: first.noise.released.copy())
    assert release(as_csv(purchases(seed=1)), column="kind").content == first.content


def test_a_later_release_keeps_the_noise_in_another_format_and_among_other_people():
    alone = conversions.map_rows(samples.person(0, ROWS), lambda row: int(row[1]) % 3 and row)
    first = release(conversions.to_23andme(alone))
    cohort = conversions.map_rows(
        conversions.keep_samples(samples.ceu(ROWS), range(25)), conversions.swap_alleles
    )
    second = calls(release(cohort, first, key=b"quite another key").content)
    earlier = dict(line.split("\t")[::3] for line in first.content.decode().splitlines()[2:])
    assert {id: second[id] for id in earlier} == earlier != calls(alone)
    true = calls(cohort)
    fresh = [second[id] != true[id] for id in second.keys() - earlier.keys()]
    assert np.mean(fresh) == pytest.approx(WRONG, abs=0.07)


def test_a_later_table_keeps_the_noise_and_a_corrected_value_gets_its_own():
    table = purchases()
    first = release(as_csv(table[:2100]), column="kind")
    table.loc[:299:3, "kind"] = "fees"
    later = table.sample(frac=1, random_state=1)
    second = (
        frame(release(as_csv(later), first, column="kind").content)
        .set_index(later.index)
        .sort_index()
    )
    is_same = second.kind[:2100] == frame(first.content).kind
    assert is_same[table.kind[:2100] != "fees"].all()
    assert 0.45 < np.mean(second.kind[:300:3] == "fees") < 0.8


def test_earlier_noise_is_never_replaced_or_lifted():
    data = samples.person(0, ROWS)
    first = release(data)
    with pytest.raises(InputError, match="released with an `epsilon` of 2"):
        release(data, first, epsilon=3)
    listed = Source.from_bytes("\n".join(calls(data))[:2000].rpartition("\n")[0].encode())
    with pytest.raises(InputError, match="would now go out true"):
        release(data, first, protect=listed)


@pytest.mark.parametrize("kind", ["bed", "bcf", "pgen"])
def test_a_fileset_is_covered_if_it_can_be_cut_down_to_calls(kind, tmp_path, program):
    program("plink2"), program("bcftools")
    (vcf := tmp_path / "plain.vcf").write_bytes(
        conversions.keep_samples(samples.ceu(300), range(30))
    )
    main = tools.convert(vcf, kind, tmp_path / "cohort")
    if kind == "pgen":
        with pytest.raises(InputError, match="plink2 --make-bed"):
            release(tools.source_of(main))
        return
    made = release(tools.source_of(main), panel=False)
    noisy = tools.genotypes(tools.save([made.content], main, tmp_path / "copy"))[2]
    wrong = tools.counts(noisy) != tools.counts(tools.genotypes(main)[2])
    assert wrong.mean() == pytest.approx(WRONG, abs=0.02) and "0|1" not in noisy


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (
            lambda: conversions.to_23andme(samples.person(0, ROWS)),
            {"panel": False},
            "Give a `panel`",
        ),
        (
            lambda: conversions.map_rows(samples.person(0, ROWS), lambda x: "1" in x[9] and x),
            {},
            "fixed list",
        ),
        (lambda: samples.ceu(200), {"sample": "NA06984"}, "other samples"),
        (lambda: delimited(visits(50)), {"panel": False}, "no such list"),
        (lambda: checkins(9, 16).encode(), {"panel": False}, "no such list"),
        (
            lambda: as_csv(
                purchases().assign(
                    price=lambda x: (
                        x.kind.str[:2].map(lambda y: sum(y.encode())) + x.step % 20 / 100
                    )
                )
            ),
            {"column": "kind"},
            "price tells",
        ),
        (lambda: as_csv(purchases().sort_values("kind")), {"column": "kind"}, "sorted by kind"),
    ],
)
def test_what_would_give_true_values_away_is_refused(data, options, cause):
    with pytest.raises(InputError, match=f"`epsilon` cannot cover file: .*{cause}"):
        release(data(), **options)


def test_a_true_file_is_never_registered_as_private():
    request = Request(Source.from_bytes(samples.person(0, ROWS)), KEY, panel=samples.others(ROWS))
    settings = Settings(rate=0.05, epsilon=2)
    with pytest.raises(InputError, match="not from the true"):
        register(request, settings)
    assert register(shared_release(request, 2).request(request), settings).plan
