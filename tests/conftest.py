"""Fixtures for every part of the suite."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from dyepack.data import CEU_VCF
from tests.genomes import read_alleles

# The tests start hundreds of processes, and each would compile our source afresh.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# These take longest, so they go first: the last files to run should be short ones.
FIRST = ("end_to_end", "dyepack_gateway", "dyepack_worker", "dyepack_client")
END_TO_END = ("end_to_end", "console")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# Hypothesis mixes in constants from whichever of our modules are loaded, so a seeded test would
# depend on the tests that ran before it. It has no setting for this; its version is locked.
assert callable(providers._get_local_constants)
providers._get_local_constants = providers.Constants


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    def turn(item):
        return min(
            (FIRST.index(part) for part in item.path.parts if part in FIRST), default=len(FIRST)
        )

    items.sort(key=turn)
    for item in items:
        if item.path.parent.name in END_TO_END and item.path.name != "test_main_job.py":
            item.add_marker("end_to_end")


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
