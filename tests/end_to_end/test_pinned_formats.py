"""A copy that 0.2.0 issued in any format is rendered the same today, and is traced.

If this fails, a change has broken the stores of real users. Mend the change, not the fixture.
The store is restored once and no worker runs, so `-k` picks cheap parts: csv, xlsx, parquet, long,
wide, track, trail, checkins, cohort, large. The originals are described in pinned_formats/.
"""

import json
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from dyepack.attribution.search import Search
from dyepack.attribution.verdicts import attribute
from dyepack.domains.contract import Arrangement
from dyepack.domains.views import View
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.progress import silent
from dyepack.releases import registration
from dyepack.releases.inheritance import plan_what_fits
from dyepack.releases.options import StatedOptions
from dyepack.states import Marks
from dyepack_state.access.tenants import list_tenants
from dyepack_state.backup.restoring import restore_backup
from dyepack_state.catalogue.copies import as_source, layout_of, open_changes, open_copy
from dyepack_state.catalogue.datasets import get_dataset
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import Store
from dyepack_worker.tasks.catalogue import CatalogueAdapter
from dyepack_worker.tasks.checking import checked
from dyepack_worker.tasks.loading import core_request
from tests.dyepack.tabular.formats.guesses import forbid_guesses, guess_differently
from tests.end_to_end.make_released_store import STORES
from tests.end_to_end.pinned_formats.contents import content_digest
from tests.servers import RedisServer, environment

FIXTURE = STORES / "0.2.0-formats"
CASES = json.loads((FIXTURE / "copies.json").read_text())
TABLES = [x for x in CASES if re.search("csv|tsv|xlsx|parquet|plt|^long", x["name"])]
FALSE_ACCUSATION = 1e-3


@pytest.fixture(scope="module")
def restored(tmp_path_factory):
    """The store, and the id of its one tenant."""
    folder = tmp_path_factory.mktemp("pinned")
    key = (FIXTURE / "test-only-master.key").read_text().strip()
    with RedisServer(folder) as server:
        settings = ServiceSettings.from_env(environment(server.url, folder, master_key=key))
        with (FIXTURE / "backup").open("rb") as backup:
            restore_backup(empty := Store(settings), backup)
        empty.close()
        store = open_store(settings)
        [tenant] = list_tenants(store)
        yield store, tenant.id
        store.close()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_a_copy_is_the_same_and_names_its_recipient(restored, case, tmp_path):
    store, tenant = restored
    dataset = get_dataset(store, tenant, case["dataset"])
    for recipient, pinned in case["copies"].items():
        data = b"".join(open_copy(store, dataset, recipient))
        (path := tmp_path / dataset.filename).write_bytes(data)
        assert content_digest("copy", data) == pinned["content"], f"see {path}"

    # Only the last copy is listed and traced, which halves the time.
    changes = b"".join(open_changes(store, dataset, recipient))
    assert changes.count(b"\n") - 1 == pinned["changes"]
    found = trace(store, dataset, Source.from_path(path))
    assert list(found.accused) == [recipient], found
    # Each carrier that was strong must still count, or another could hide its loss.
    evidence = {x.carrier: x.log10_evidence for x in found.carriers}
    for carrier, then in case["evidence"].items():
        assert then < 4 or evidence.get(carrier, 0) > min(then / 2, 10), (carrier, evidence)


@pytest.mark.parametrize("case", TABLES, ids=lambda case: case["name"])
def test_a_table_is_the_same_and_is_traced_when_todays_guesses_differ(restored, case, monkeypatch):
    store, tenant = restored
    dataset = get_dataset(store, tenant, case["dataset"])
    recipient, pinned = next(iter(case["copies"].items()))
    with monkeypatch.context() as patch:
        forbid_guesses(patch)
        data = b"".join(open_copy(store, dataset, recipient))
    assert content_digest("copy", data) == pinned["content"]
    guess_differently(monkeypatch)
    accused = list(trace(store, dataset, Source.from_bytes(data)).accused)
    if case["name"] == "long-one-column-marks" and not accused:
        pytest.xfail("A leak of one column is matched by position, and needs all of its rows.")
    assert accused == [recipient]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_somebody_is_left_out_of_an_old_copy_or_it_is_refused(restored, case):
    store, tenant = restored
    dataset = get_dataset(store, tenant, case["dataset"])
    source, layout = as_source(store, dataset.original), layout_of(store, dataset)
    nothing = Marks(np.empty(0, np.int64), np.empty(0, np.int16))
    lineup = layout.lineup(source)
    view = View(without=lineup.keys[:1] if lineup and lineup.keys else ["nobody"])
    try:
        part = b"".join(layout.render_view(source, nothing, None, Arrangement(), view))
    except InputError as error:
        assert re.search("is no table|None of the samples", str(error))
    else:
        is_whole = part == b"".join(layout.render(source, nothing))
        assert is_whole == (not lineup or not lineup.keys)


def trace(store, dataset, leak):
    catalogue = CatalogueAdapter(store, dataset.tenant, collection=dataset.collection)
    # Dozens of owners have the same made-up data here, and a trace would read all their originals.
    catalogue.whole = lambda: catalogue
    search = Search(catalogue, [leak], FALSE_ACCUSATION, dataset.id, silent)
    return attribute(catalogue, search.summary, [trial.run(catalogue) for trial in search.trials()])


def test_the_store_has_all_twelve_kinds_of_layout(restored):
    store, tenant = restored
    kinds = {layout_of(store, get_dataset(store, tenant, x["dataset"])).kind for x in CASES}
    assert len(kinds) == 12


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_a_dataset_passes_the_check_of_its_copies(restored, case):
    store, tenant = restored
    before = get_dataset(store, tenant, case["dataset"])
    after = checked(store, before, silent)
    assert (before.passed_check, after.fault, after.passed_check) == (False, None, True)
    assert replace(after, checked_at=None) == before


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_an_original_is_not_refused_when_it_is_registered_today(restored, case, monkeypatch):
    monkeypatch.setattr(registration, "traceable_plan", plan_what_fits)
    store, tenant = restored
    x = get_dataset(store, tenant, case["dataset"])
    rate = {} if x.wanted.get("exact") else {"rate": x.settings["rate"]}
    asked = SimpleNamespace(**vars(x), file=x.original)
    request = core_request(store, tenant, asked, bytes.fromhex(x.key))
    made = registration.Registrar(
        request, StatedOptions(x.options, rate, carriers=x.wanted)
    ).register(None)
    assert ("pseudonyms" in made.carrier_names) == ("pseudonyms" in x.carriers)
