"""A recipient's pseudonyms, worked out on demand: none is stored. This module loads no JIT."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from dyepack.carriers.pseudonyms.people import People
from dyepack.domains.views import View
from dyepack.errors import NotGiven
from dyepack.releases.identities import mapping_csv
from dyepack.releases.portions import Portion, shown_keys
from dyepack_state.catalogue.copies import (
    carriers_of,
    keyed_layout,
    population_of,
    view_with,
    withdrawn_from,
)
from dyepack_state.catalogue.datasets import Dataset, each_dataset
from dyepack_state.catalogue.owners import get_owner
from dyepack_state.catalogue.portions import Portions
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.errors import NotFound
from dyepack_state.store import Store


def pseudonymised_for(store: Store, tenant: str, owner: str, recipient: str) -> list[Dataset]:
    """The owner's datasets with pseudonyms that this recipient holds, oldest first."""
    datasets = each_dataset(store, tenant, get_owner(store, tenant, owner).id)
    if held := [x for x in datasets if x.spaces and find_copies(store, x, [recipient])]:
        return held
    raise NotFound("recipient among those who were given this owner's data with pseudonyms")


def views_held(store: Store, dataset: Dataset, recipient: str) -> list[View]:
    """Return a view for each portion that a recipient was ever issued, without the withdrawn."""
    history = Portions.of(store, dataset).history(dataset, recipient)
    withdrawn, views = withdrawn_from(store, dataset), []
    for portion in [period.portion for period in history] or [Portion()]:
        with suppress(NotGiven):
            views.append(view_with(store, dataset, portion, withdrawn))
    return views


def open_mapping(
    store: Store, datasets: Sequence[Dataset], recipient: str, views: Sequence[Sequence[View]]
) -> Iterator[bytes]:
    """List a recipient's pseudonyms as CSV. `views` has its `views_held` of each dataset."""

    def people() -> Iterator[People]:
        for dataset, own in zip(datasets, views, strict=True):
            if not (own and (carriers := carriers_of(store, dataset)) and carriers.people):
                continue
            if any(view.people is None and not view.without for view in own):
                yield carriers.people
            else:
                layout, population = keyed_layout(store, dataset), population_of(store, dataset)
                shown = np.any([shown_keys(layout, population, view) for view in own], axis=0)
                yield carriers.people.take(np.flatnonzero(shown).tolist())

    large = []
    for dataset, own in zip(datasets, views, strict=True):
        if "sampled_rows" in dataset.summary["details"] and own:
            carriers, lineup = carriers_of(store, dataset), population_of(store, dataset).lineup
            if carriers and carriers.people and carriers.people.unlisted:
                assert lineup and lineup.every_key
                large.append((carriers.people, lineup.every_key, own))
    return mapping_csv(people(), bytes.fromhex(datasets[0].secret), recipient, large)
