"""Fixtures for every part of the suite."""

import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from dyepack.data import CEU_VCF
from tests.genomes import read_alleles

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# Hypothesis mixes in constants from whichever of our modules are loaded, so a seeded test would
# depend on the tests that ran before it. It has no setting for this; its version is locked.
assert callable(providers._get_local_constants)
providers._get_local_constants = providers.Constants


@pytest.fixture(scope="session")
def corpus():
    """The folder of real files named by DYEPACK_CORPUS."""
    if not os.environ.get("DYEPACK_CORPUS"):
        pytest.skip("DYEPACK_CORPUS is not set")
    return Path(os.environ["DYEPACK_CORPUS"]).resolve()


@pytest.fixture(scope="session")
def program():
    """Find an outside program. Without it a test is skipped, except in CI, where it fails."""

    def find(name):
        if path := shutil.which(name):
            return path
        stop = pytest.fail if os.environ.get("DYEPACK_REQUIRE_PROGRAMS") else pytest.skip
        stop(f"{name} is not installed")

    return find


@pytest.fixture(scope="session")
def ceu_alleles():
    """The shipped genotypes as (99, 7690, 2)."""
    return read_alleles(CEU_VCF)
