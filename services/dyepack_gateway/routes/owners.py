from typing import Any

from dyepack_gateway.access import ADMIN, ANY_KEY, Caller
from dyepack_gateway.cautions import warn_if_key_stays
from dyepack_gateway.operations import Resource
from dyepack_gateway.schemas.basics import PageQuery, page_of
from dyepack_gateway.schemas.catalogue import ErasureQuery, ErasureSchema, OwnerQuery, OwnerSchema
from dyepack_state.catalogue import owners
from dyepack_state.catalogue.datasets import each_dataset
from dyepack_state.catalogue.deletion import Erasure, erasure_of
from dyepack_state.database.pages import Page

routes = Resource("owners", __name__, description="The people and cohorts whose data it is.")


@routes.operation("GET /v1/owners", ANY_KEY, page_of(OwnerSchema), query=PageQuery)
def list_owners(caller: Caller, query: dict[str, Any]) -> Page[owners.Owner]:
    """List owners, newest first"""
    return owners.list_owners(caller.store, caller.tenant, **query)


@routes.operation("GET /v1/erasure", ADMIN, ErasureSchema, query=ErasureQuery)
def preview_erasure(caller: Caller, query: dict[str, str]) -> Erasure:
    """Count what erasing an owner would destroy"""
    owner = owners.get_owner(caller.store, caller.tenant, query["owner"])
    return erasure_of(caller.store, caller.tenant, owner)


@routes.operation("DELETE /v1/owners/<name:name>", ADMIN, status=204)
def erase_owner(caller: Caller, name: str) -> None:
    """Erase an owner

    It destroys their key, files, recipients and verdicts. Their copies can never be traced again.
    """
    owner = owners.get_owner(caller.store, caller.tenant, name)
    datasets = [dataset.id for dataset in each_dataset(caller.store, caller.tenant, owner.id)]
    erasure = erasure_of(caller.store, caller.tenant, owner)
    counts = {name: getattr(erasure, name) for name in ("copies", "verdicts", "deleted_datasets")}
    # Entered first: a crash may then leave an entry too many, but never an erasure with none.
    caller.audit("owner.erased", owner=name, datasets=datasets, **counts)
    owners.erase_owner(caller.store, caller.tenant, name)
    warn_if_key_stays(caller.store)


@routes.operation("DELETE /v1/owners", ADMIN, status=204, query=OwnerQuery)
def erase_owner_by_query(caller: Caller, query: dict[str, str]) -> None:
    """Erase an owner, with the name in the query"""
    erase_owner(caller, query["name"])
