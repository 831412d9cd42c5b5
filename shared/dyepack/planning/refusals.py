"""Refuse a plan whose copies could not be traced, and say what would give one that could."""

from dataclasses import replace

import numpy as np

from dyepack.errors import InputError
from dyepack.schemes.contract import Markable, Plan
from dyepack.schemes.registry import engine_for
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.placement import Placer, RateTooHighError
from dyepack.wording import counted

# Below this, even an untouched copy could not convict its only recipient at the default bound.
FEWEST_BITS = 10
# A rate is suggested only with this much to spare, as the next attempt has another key.
_SPARE_BITS = 2
_RATES = 24


def traceable_plan(markable: Markable, settings: Settings, key: bytes) -> Plan:
    """Return a plan of a file's marks, or raise InputError if its copies could not be traced.

    The error suggests a rate that works, if there is one.
    """
    try:
        plan = engine_for(settings.scheme).make_plan(markable, settings, key)
    except RateTooHighError as error:
        if error.covered > 10 * FEWEST_BITS:
            raise
        problem = f"rate {settings.rate:g} is more than this data can carry"
    else:
        if plan.capacity_bits >= FEWEST_BITS:
            return plan
        problem = f"At rate {settings.rate:.2g}, copies would differ too little to be traced"
    if settings.privacy_overlap == 1:
        raise InputError(
            "With a `privacy_overlap` of 1, all copies are the same. Give a lower one."
        )
    placer = Placer(markable, settings.min_plausibility, key)
    room = placer.room(100 * FEWEST_BITS)
    for marks in np.geomspace(min(2, room / 4), 0.7 * room, _RATES):
        rate = min(float(f"{marks / placer.points:.2g}"), 0.5)
        try:
            bits = placer.plan(replace(settings, rate=rate)).capacity_bits
        except RateTooHighError:
            break
        if bits >= FEWEST_BITS + _SPARE_BITS:
            raise InputError(
                f"{problem}. The lowest rate that works is about {rate:g}, and that convicts only "
                "a leaker of a whole copy among very few recipients."
            )
    raise InputError(
        f"The data is too short to mark, and no rate works: only {room:,} of its "
        f"{counted(placer.points, 'value')} can be changed plausibly, so copies would differ too "
        "little for any leak to be traced. Give more data"
        + (", or less `privacy_overlap`." if settings.privacy_overlap else ".")
    )
