"""What the console's pages show beyond the public API. These routes are private, and may change."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from typing import Any

from flask import Response, request
from marshmallow import Schema, fields

from dyepack.errors import NotGiven
from dyepack.releases.names import folded
from dyepack.wording import timestamp
from dyepack_client.files import File
from dyepack_client.spec import MOST_BYTES, Spec
from dyepack_client.withdrawals import NOTICE, notice_csv
from dyepack_gateway import downloads
from dyepack_gateway.access import ANY_KEY, ISSUE, ISSUE_OR_TRACE, TRACE, Caller
from dyepack_gateway.evidence.explanation import explain
from dyepack_gateway.names import Name
from dyepack_gateway.operations import Resource
from dyepack_gateway.problems import Problem
from dyepack_gateway.routes import jobs
from dyepack_gateway.routes.attributions import get_attribution
from dyepack_gateway.routes.copies import ISSUANCE_BYTES
from dyepack_gateway.routes.links import list_links
from dyepack_gateway.routes.studies import list_study_links
from dyepack_gateway.schemas.basics import PageQuery
from dyepack_gateway.schemas.catalogue import CopyQuery, DatasetSchema, IssuanceSchema
from dyepack_gateway.schemas.shares import LinkSchema
from dyepack_state.catalogue import copies, studies
from dyepack_state.catalogue.datasets import (
    Dataset,
    filenames_of,
    find_datasets,
    get_dataset,
    list_datasets,
)
from dyepack_state.catalogue.models import get_model
from dyepack_state.catalogue.recipients import find_copies, list_copies
from dyepack_state.custody import shares
from dyepack_state.custody.steps import Step, downloads_of
from dyepack_state.errors import NotFound
from dyepack_state.jobs.records import get_job, pending_request

_MOST_NAMES = 200
# Earlier recipients are sought among so many of an owner's datasets, and so many names of each.
_LATEST_DATASETS, _FIRST_RECIPIENTS = 30, 500

routes = Resource("lookups", __name__)


class OfOwnerQuery(Schema):
    owner = Name(required=True)


class SpecTextSchema(Schema):
    name = fields.String(required=True)
    text = fields.String(required=True)


@routes.operation("GET /console/explanations/<id>", TRACE)
def get_explanation(caller: Caller, id: str) -> dict[str, Any]:
    """Put a verdict into the words of the evidence report."""
    return asdict(explain(get_attribution(caller, id)))


@routes.operation("GET /console/names", ANY_KEY)
def find_names(caller: Caller) -> dict[str, str]:
    """Give the name of each of the query's `ids` that has one."""
    names = {}
    for id in request.args.get("ids", "").split(",")[:_MOST_NAMES]:
        with suppress(NotFound, Problem):
            names[id] = _name_of(caller, id)
    return {id: name for id, name in names.items() if name}


def _name_of(caller: Caller, id: str) -> str:
    """Return the name of a dataset, a study or a panel, or of what an unfinished job works on."""
    store, tenant = caller.store, caller.tenant
    if id.startswith("ds_"):
        return filenames_of(store, tenant, [id]).get(id, "")
    if id.startswith(studies.STUDY_PREFIX):
        return studies.get_study(store, tenant, id).name
    if not id.startswith("job_"):
        return get_model(store, tenant, id).filename
    jobs.get_job(caller, {"wait": 0}, id)  # It refuses a job that the key may not see.
    asked = pending_request(store, tenant, id)
    if file := asked.get("file") or next(iter(asked.get("files", ())), None):
        return asked.get("study") or file["name"]
    return _name_of(caller, asked["dataset"]) if "dataset" in asked else asked.get("owner", "")


@routes.operation("POST /console/specs", ISSUE, json=SpecTextSchema, json_bytes=6 * MOST_BYTES)
def read_spec(caller: Caller, body: dict[str, str]) -> dict[str, Any]:
    """Check a spec's text, and give its parts. A browser cannot read TOML."""
    spec = Spec.read(File(body["name"], body["text"].encode(errors="replace")))
    parts = {"keys": spec.keys, "tables": spec.tables, "recipients": spec.shares}
    # JavaScript would round a long number, and so make it another person's id.
    for share in spec.shares.values():
        if isinstance(share, dict) and isinstance(share.get("people"), list):
            share["people"] = [*map(str, share["people"])]
    return {"options": spec.options, **parts}


@routes.operation("GET /console/studies/<id>", ANY_KEY)
def describe_study(caller: Caller, id: str) -> dict[str, Any]:
    """Give a study's keys, its forecast, its tables with their checks, and its other files."""
    from dyepack.releases.studies.plan import StudyPlan

    study = studies.get_study(caller.store, caller.tenant, id)
    entries = studies.files_of(caller.store, study)
    found = find_datasets(caller.store, caller.tenant, studies.datasets_in(entries))
    tables: dict[str, list[Dataset]] = {}
    for entry in entries:
        if entry.dataset in found:
            tables.setdefault(entry.table, []).append(found[entry.dataset])
    # A document's path may hold a real id, so only a key that may list real ids is shown them.
    passed = [x.path for x in entries if not x.dataset and x.table not in tables]
    return {
        "keys": StudyPlan.from_fields(study.plan["study"]).spec_keys(),
        "forecast": (study.budget or {}).get("forecast"),
        "tables": [_table(name, own) for name, own in tables.items()],
        "passed": passed if caller.may(ISSUE) else [],
    }


def _table(name: str, datasets: Sequence[Dataset]) -> dict[str, Any]:
    """Describe a table by its largest partition, with the outcome of every partition's check."""
    largest = max(datasets, key=lambda dataset: dataset.original.size)
    return {
        "name": name,
        "files": len(datasets),
        "dataset": DatasetSchema().dump(largest),
        "passed_check": all(dataset.passed_check for dataset in datasets),
        "faults": list(dict.fromkeys(x.fault for x in datasets if x.fault)),
    }


@routes.operation("GET /console/moves/<id>", ISSUE)
def list_moves(caller: Caller, id: str) -> dict[str, Any]:
    """Give each column of numbers that marks move, with its largest move and its spread."""
    from dyepack.domains.streamed.layout import StreamedLayout
    from dyepack.domains.tables.layout import OrdinaryLayout

    dataset = get_dataset(caller.store, caller.tenant, id)
    layout = copies.layout_of(caller.store, dataset)
    layout = layout.sample if isinstance(layout, StreamedLayout) else layout
    spreads = layout.spreads() if isinstance(layout, OrdinaryLayout) else {}
    items = [
        {"name": column["name"], "largest_move": column["largest_move"], "spread": spreads[at]}
        for at, column in enumerate(dataset.summary.get("columns", ()))
        if column["largest_move"] and spreads.get(at)
    ]
    return {"items": items}


@routes.operation("GET /console/shares/<id>", ISSUE_OR_TRACE, query=CopyQuery)
def describe_share(caller: Caller, query: dict[str, str], id: str) -> dict[str, Any]:
    """Say what a recipient's copy of a study has now, and how surely its marks convict."""
    from dyepack.releases.share_forecasts import ShareForecast, ShownSites
    from dyepack.schemes.sites.plan import SitesPlan

    store, name = caller.store, query["recipient"]
    tables: dict[str, list[str] | None] = {}
    people, samples, sites = set[str](), set[str](), []
    for dataset in studies.datasets_of(store, studies.get_study(store, caller.tenant, id)):
        if not find_copies(store, dataset, [name]):
            continue
        with suppress(NotGiven):
            view = copies.view_of(store, dataset, name)
            population = copies.population_of(store, dataset)
            columns = None if view.columns is None else list(view.columns)
            tables[dataset.table or dataset.filename] = columns
            (people if population.is_table else samples).update(population.shown_people(view))
            if isinstance(plan := copies.plan_of(store, dataset), SitesPlan):
                layout, key = copies.keyed_layout(store, dataset), bytes.fromhex(dataset.key)
                sites.append(ShownSites.of(layout, plan, key, population, view))
    count = max(len(people), len(samples))
    forecast = ShareForecast.of(sites, count)
    return {
        "tables": [{"name": table, "columns": columns} for table, columns in tables.items()],
        "people": count,
        "advice": forecast.advice if forecast.marks else None,
        "is_thin": forecast.is_thin,
    }


@routes.operation("GET /console/recipients", ISSUE, query=OfOwnerQuery)
def list_earlier_recipients(caller: Caller, query: dict[str, str]) -> dict[str, Any]:
    """List who has had any of an owner's recent data."""
    return {"items": _known_recipients(caller, query["owner"])}


@routes.operation(
    "POST /console/recipients",
    ISSUE,
    query=OfOwnerQuery,
    json=IssuanceSchema,
    json_bytes=ISSUANCE_BYTES,
)
def find_near_names(caller: Caller, body: dict[str, Any], query: dict[str, str]) -> dict[str, Any]:
    """Find the new names that are nearly an earlier recipient's, or another of those given."""
    known = _known_recipients(caller, query["owner"])
    by_fold, exact, near = {folded(name): name for name in known}, set(known), []
    for name in dict.fromkeys(body["recipients"]):
        if name not in exact and (other := by_fold.setdefault(folded(name), name)) != name:
            near.append([name, other])
    return {"near": near, "known": known}


def _known_recipients(caller: Caller, owner: str) -> list[str]:
    store, tenant = caller.store, caller.tenant
    datasets = list_datasets(store, tenant, _LATEST_DATASETS, owner=owner).items
    pages = (list_copies(store, dataset, _FIRST_RECIPIENTS) for dataset in datasets)
    return list(dict.fromkeys(copy.recipient for page in pages for copy in page.items))


@routes.operation("GET /console/links/<id>", ISSUE, query=PageQuery)
def list_links_with_downloads(caller: Caller, query: dict[str, Any], id: str) -> dict[str, Any]:
    """List the links to a dataset or a study, each with the downloads that it has served."""
    is_study = id.startswith(studies.STUDY_PREFIX)
    page = (list_study_links if is_study else list_links)(caller, query, id)

    @cache
    def downloads_by(recipient: str, dataset: str) -> list[Step]:
        found = find_datasets(caller.store, caller.tenant, [dataset]).values()
        return [step for x in found for step in downloads_of(caller.store, x, recipient)[0]]

    def times_of(link: dict[str, Any]) -> list[float]:
        # A download of a study is recorded for each of the datasets that the share has.
        for dataset in link["datasets"] if is_study else [id]:
            steps = downloads_by(link["recipient"], dataset)
            own = [x.at for x in steps if link["id"] in (x.share, x.link) and not x.from_byte]
            if own or steps or not (link["accepted_at"] or link["token"]):
                return own
        return []

    items = []
    for link in page.items:
        times = times_of(link)
        last = timestamp(max(times)) if times else None
        items.append(LinkSchema().dump(link) | {"downloads": len(times), "downloaded_at": last})
    return {"items": items, "next": page.next, "total": page.total}


@routes.operation("GET /console/terms/<id>", ISSUE)
def read_terms(caller: Caller, id: str) -> dict[str, str | None]:
    """Give the terms of a recipient's page, even if its link has ended."""
    return {
        "terms": shares.terms_of(caller.store, shares.get_share(caller.store, caller.tenant, id))
    }


@routes.operation("GET /console/notices/<id>", ISSUE, query=CopyQuery)
def download_notice(caller: Caller, query: dict[str, str], id: str) -> Response:
    """Give one holder's notice, as `dyepack withdraw` writes it, from the job that found them."""
    for holder in (get_job(caller.store, caller.tenant, id).result or {}).get("holders", ()):
        if holder["recipient"] == query["recipient"]:
            text = notice_csv(holder["ids"], holder["records"])
            return downloads.small(text.encode(), NOTICE, "text/csv; charset=utf-8")
    raise NotFound("recipient")
