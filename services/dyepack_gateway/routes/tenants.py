from dataclasses import replace
from typing import Any

from dyepack_gateway.access import ADMIN, ANY_KEY, Caller
from dyepack_gateway.operations import Resource
from dyepack_gateway.schemas.tenants import (
    AuditPageSchema,
    AuditQuery,
    TenantChangeSchema,
    TenantSchema,
)
from dyepack_state.access import audit, tenants
from dyepack_state.access.audit_search import AuditFilter, Findings, search_audit, with_files
from dyepack_state.access.rate_limits import request_rate
from dyepack_state.database.pages import Page

routes = Resource("tenant", __name__, description="The organisation that the key belongs to.")


@routes.operation("GET /v1/tenant", ANY_KEY, TenantSchema)
def get_tenant(caller: Caller) -> dict[str, Any]:
    """Read the tenant's settings, limits and use"""
    store = caller.store
    return {
        **vars(tenants.get_tenant(store, caller.tenant)),
        **vars(tenants.usage(store, caller.tenant)),
        "requests_per_second": request_rate(store, caller.tenant),
        "max_upload_bytes": store.settings.max_upload_bytes,
    }


@routes.operation("PATCH /v1/tenant", ADMIN, TenantSchema, json=TenantChangeSchema)
def update_tenant(caller: Caller, body: dict[str, Any]) -> dict[str, Any]:
    """Change the tenant's settings. Its limits are the operator's to change."""
    tenants.update_tenant(caller.store, caller.tenant, **body)
    caller.audit("tenant.updated", **body)
    return get_tenant(caller)


@routes.operation("GET /v1/audit", ADMIN, AuditPageSchema, query=AuditQuery)
def list_audit(caller: Caller, query: dict[str, Any]) -> Page[audit.AuditEntry] | Findings:
    """List who did what, newest first

    With a filter, a page may be short or empty. Go on until `next` is null.
    """
    paging = {name: query.pop(name) for name in ("limit", "cursor") if name in query}
    page: Page[audit.AuditEntry] | Findings
    if query:
        times = {name: query[name].timestamp() for name in ("since", "until") if name in query}
        page = search_audit(caller.store, caller.tenant, AuditFilter(**query | times), **paging)
    else:
        page = audit.list_audit(caller.store, caller.tenant, **paging)
    return replace(page, items=[*with_files(caller.store, caller.tenant, page.items)])
