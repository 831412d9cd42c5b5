from flask import Response

from dyepack_gateway import downloads
from dyepack_gateway.access import ISSUE, Caller
from dyepack_gateway.handover import record_list_download
from dyepack_gateway.operations import Resource
from dyepack_gateway.schemas.catalogue import IdsQuery
from dyepack_state.catalogue.copies import view_digest
from dyepack_state.catalogue.ids import open_mapping, pseudonymised_for, views_held

routes = Resource("ids", __name__, description="The pseudonyms that a recipient knows people by.")


@routes.operation("GET /v1/ids", ISSUE, {"type": "string"}, media_type="text/csv", query=IdsQuery)
def download_ids(caller: Caller, query: dict[str, str]) -> Response:
    """Download a recipient's pseudonyms, beside the real ids

    It is CSV with the header `id,pseudonym`, for everybody whom this recipient was given and who
    has not withdrawn. It undoes the pseudonyms, so it is never for the recipient.
    """
    owner, recipient = query["owner"], query["recipient"]
    datasets = pseudonymised_for(caller.store, caller.tenant, owner, recipient)
    views = [views_held(caller.store, dataset, recipient) for dataset in datasets]
    digests = (view_digest(x, view) for x, own in zip(datasets, views, strict=True) for view in own)
    response = downloads.send(
        ("ids", recipient, *(dataset.plan.id for dataset in datasets), *digests),
        lambda: open_mapping(caller.store, datasets, recipient, views),
        "ids.csv",
        "text/csv; charset=utf-8",
    )
    record_list_download(caller, response, "ids", datasets, recipient, owner=owner)
    return response
