"""Open a stored plan of any scheme, without loading the JIT."""

from dyepack.errors import InputError
from dyepack.records import Record
from dyepack.schemes.contract import Plan
from dyepack.schemes.replay.plan import ReplayPlan
from dyepack.schemes.sites.plan import SitesPlan

_PLANS: dict[str, type[Plan]] = {plan.kind: plan for plan in (SitesPlan, ReplayPlan)}


def load_plan(data: bytes) -> Plan:
    """Load a plan of any scheme from the bytes of its record."""
    record = Record.from_bytes(data)
    if record.kind not in _PLANS:
        raise InputError(f"This is a {record.kind} record, not a plan that this release knows.")
    return _PLANS[record.kind].from_record(record)
