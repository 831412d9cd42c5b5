"""Put a shared randomized response in the place of a true file, before it is registered."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from dyepack.errors import InputError
from dyepack.records import Record
from dyepack.releases.privacy import Noise, shared_release
from dyepack.releases.reading import read
from dyepack.schemes.settings import Settings
from dyepack_state.blobs.storage import Blob
from dyepack_state.catalogue.copies import as_source
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.catalogue.owners import Owner
from dyepack_state.jobs.requests import DatasetRequest
from dyepack_state.store import Store
from dyepack_worker.tasks.catalogue import CatalogueAdapter
from dyepack_worker.tasks.loading import core_request


@dataclass(frozen=True)
class PrivateFile:
    """A request whose file is a shared release. Its blobs are loose until a dataset holds them."""

    request: DatasetRequest
    noise: Blob
    guarantee: str


def private_file(
    store: Store, tenant: str, owner: Owner, request: DatasetRequest, catalogue: CatalogueAdapter
) -> PrivateFile | None:
    """Make a file's shared release, if `epsilon` is given or the file follows a private release."""
    earlier, settings = catalogue.private_datasets(), Settings(**request.settings)
    if not (settings.is_private or (earlier and not request.separate)):
        return None
    key = bytes.fromhex(owner.secret)
    if earlier and (followed := _followed(store, tenant, request, key, earlier)):
        if settings.scheme != "sites" or request.carriers.get("exact"):
            raise InputError(
                f"{request.file.name} has values that went out with noise in {followed.filename} "
                f"(dataset {followed.id}). Leave out `scheme` and `exact` to keep that noise, or "
                "give `separate` to hand out the true values."
            )
        request = replace(
            request,
            settings={"epsilon": followed.settings["epsilon"], **request.settings},
            options={**followed.options, **request.options},
            model=request.model or followed.model,
            protect=request.protect or followed.protect,
        )
    if (epsilon := request.settings.get("epsilon")) is None or settings.scheme != "sites":
        return None
    noises = (noise for _, noise in _noises(store, earlier))
    release = shared_release(core_request(store, tenant, request, key), epsilon, noises)
    file = store.blobs.put(release.content, request.file.name)
    noise = store.blobs.put(release.noise.to_record().to_bytes())
    return PrivateFile(replace(request, file=file), noise, release.guarantee)


def _followed(
    store: Store, tenant: str, request: DatasetRequest, key: bytes, earlier: list[Dataset]
) -> Dataset | None:
    """Return the newest private release that has any of a true file's values."""
    file = read(core_request(store, tenant, request, key))
    return next(
        (
            dataset
            for dataset, noise in _noises(store, earlier)
            if noise.overlaps(file, as_source(store, dataset.original))
        ),
        None,
    )


def _noises(store: Store, datasets: list[Dataset]) -> Iterator[tuple[Dataset, Noise]]:
    for dataset in datasets:
        assert dataset.noise is not None
        yield dataset, Noise.from_record(Record.from_bytes(store.blobs.read(dataset.noise)))
