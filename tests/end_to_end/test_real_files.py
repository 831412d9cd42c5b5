"""Each kind of data, from a real file through two colluders and a conversion to a verdict."""

import pytest

from tests.dyepack.domains.genotypes import conversions as genotypes
from tests.dyepack.domains.locations import converters as trails
from tests.dyepack.domains.sequences import conversions as tables

RECIPIENTS = [f"lab-{number}" for number in range(6)]
COLLUDERS = ["lab-1", "lab-4"]
CEU = "genotypes/ceu99_chr20_7690.vcf.gz"


def consumer_as_vcf(*copies):
    return genotypes.shuffled(genotypes.from_23andme(genotypes.merge_copies(copies)))


def genome_as_ancestry(*copies):
    return genotypes.to_ancestry(genotypes.merge_copies(copies), person=5)


def some_of_the_cohort(*copies):
    return genotypes.keep_samples(genotypes.merge_copies(copies), range(98, 38, -1))


def track_as_rounded_csv(*copies):
    return trails.to_csv(trails.rounded(trails.picked(*map(trails.from_gpx, copies))))


def checkins_as_geojson(*copies):
    return trails.to_geojson_points(trails.picked(*map(trails.from_csv, copies)))


def transactions_reordered(*copies):
    rows = tables.merged(*(tables.parse(copy, ";") for copy in copies))
    return tables.as_csv(tables.columns_moved(tables.shuffled(tables.without(rows, "balance"))))


def months_as_workbook(*copies):
    return tables.as_xlsx(tables.shuffled(tables.merged(*map(tables.parse, copies))))


# The file, its options, and what the colluders make of their copies.
CASES = {
    "consumer DNA": ("consumer_dna/real_23andme_extract_build36.txt", [], consumer_as_vcf),
    "VCF": (CEU, ["--sample=NA07000", f"--panel={{corpus}}/{CEU}"], genome_as_ancestry),
    "cohort": (CEU, [], some_of_the_cohort),
    "track": ("gpx/korita-zbevnica.gpx", [], track_as_rounded_csv),
    "check-ins": ("sequences/foursquare_nyc_checkins.csv.gz", [], checkins_as_geojson),
    "long table": (
        "sequences/berka_transactions.csv.gz",
        ["--column=k_symbol"],
        transactions_reordered,
    ),
    "wide table": (
        "sequences/mvad_monthly_states.csv",
        ["--column=Jul.93:Jun.99"],
        months_as_workbook,
    ),
}
TOO_SHORT = {"track"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", CASES)
def test_two_colluders_and_a_conversion(kind, cli, corpus):
    name, options, leak_of = CASES[kind]
    file, options = corpus / name, [option.format(corpus=corpus) for option in options]
    to = [f"--to={recipient}" for recipient in RECIPIENTS]
    warnings = cli.run("issue", file, *options, *to, "--out=out").stderr
    copies = [(cli.cwd / "out" / colluder / file.name).read_bytes() for colluder in COLLUDERS]
    assert len({file.read_bytes(), *copies}) == 3
    (cli.cwd / "leak").write_bytes(leak_of(*copies))

    # The marks' key is new in each run, so the bound is also this test's chance of failing.
    attribution = cli.json("trace", "leak", "--false-accusation=1e-4")
    assert attribution["filename"] == file.name
    assert set(attribution["accused"]) <= set(COLLUDERS)
    if kind in TOO_SHORT:
        assert "too short" in warnings
    else:
        assert attribution["accused"]
