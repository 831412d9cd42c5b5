from typing import Any

from dyepack_gateway.access import ISSUE, Caller
from dyepack_gateway.operations import Resource
from dyepack_gateway.routes.jobs import JobReply, accept
from dyepack_gateway.schemas.catalogue import PeopleSchema, WithdrawalsQuery, WithdrawalsSchema
from dyepack_gateway.schemas.jobs import JobSchema
from dyepack_state.catalogue.owners import get_owner
from dyepack_state.catalogue.withdrawals import withdrawals_of
from dyepack_state.jobs.requests import HoldersRequest, WithdrawalRequest

_BODY: dict[str, Any] = {"status": 202, "json": PeopleSchema, "json_bytes": 8 << 20}

routes = Resource("withdrawals", __name__, description="People who withdraw, and who holds them.")


@routes.operation("POST /v1/withdrawals", ISSUE, JobSchema, **_BODY)
def withdraw_people(caller: Caller, body: dict[str, Any]) -> JobReply:
    """Withdraw people from all of an owner's data

    No later copy has them. The result lists each recipient who holds one, with its ids for them.
    It is safe to repeat, and cannot be undone.
    """
    by = {"key": caller.key.id, "via": caller.via, "request_id": caller.request_id}
    return accept(caller, WithdrawalRequest(body["owner"], body["ids"], by))


@routes.operation("GET /v1/withdrawals", ISSUE, WithdrawalsSchema, query=WithdrawalsQuery)
def list_withdrawals(caller: Caller, query: dict[str, str]) -> dict[str, Any]:
    """List an owner's withdrawals, newest first"""
    owner = get_owner(caller.store, caller.tenant, query["owner"])
    return {"items": withdrawals_of(caller.store, caller.tenant, owner.id)[::-1]}


@routes.operation("POST /v1/holders", ISSUE, JobSchema, **_BODY)
def find_holders(caller: Caller, body: dict[str, Any]) -> JobReply:
    """Ask which recipients hold some people, and under which ids"""
    request = HoldersRequest(body["owner"], body["ids"])
    return accept(caller, request, "holders.listed", owner=body["owner"], count=len(body["ids"]))
