"""Open a stored plan of any scheme, without loading the JIT."""

from importlib import import_module

from dyepack.errors import InputError
from dyepack.records import Record
from dyepack.schemes.contract import Plan

# The kind of each plan's record, and the module and class that open it.
_PLANS = {
    "sites-plan": ("dyepack.schemes.sites.plan", "SitesPlan"),
    "replay-plan": ("dyepack.schemes.replay.plan", "ReplayPlan"),
}


def load_plan(data: bytes) -> Plan:
    record = Record.from_bytes(data)
    if record.kind not in _PLANS:
        raise InputError(f"This is a {record.kind} record, not a plan that this release knows.")
    module, name = _PLANS[record.kind]
    return getattr(import_module(module), name).from_record(record)
