"""Make the plan of each of the paper's schemes. This module loads no JIT."""

import hashlib
import math
from dataclasses import replace
from decimal import Context
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.models.markov import PLAUSIBILITY_SCALE, plausibility_units
from dyepack.schemes.contract import Markable
from dyepack.schemes.noise import false_chance
from dyepack.schemes.replay.algorithms import CERTAIN, FREE, KEPT, SHARED
from dyepack.schemes.replay.plan import ReplayPlan, exactly
from dyepack.schemes.settings import Settings
from dyepack.states import States

_LONGEST_PAGE = 4000
_CHOICES_IN_A_PAGE = 1 << 21
_STATES_IN_A_PAGE = 1 << 16


def make_plan(markable: Markable, settings: Settings, key: bytes) -> ReplayPlan:
    """Plan a file's copies under one of the paper's schemes, or refuse a rate that
    it cannot carry.
    """
    free = ~markable.protected & (markable.model.states > 1)
    points, markable_points = len(free), int(free.sum())
    if not markable_points:
        raise InputError(
            f"None of the {points:,} points can be marked: each is protected or missing, or has "
            "only one state. Protect fewer points, or use a panel that covers more of them."
        )
    marks = exactly(settings.rate or 0) * points
    if marks > markable_points:
        raise InputError(
            f"rate must be above 0 and at most {_rounded_down(markable_points / points)}, not "
            f"{settings.rate}: only {markable_points:,} of the {points:,} points can be marked."
        )
    plan = ReplayPlan(
        markable.original,
        settings,
        markable.model,
        _salt(markable, settings),
        _page(markable, settings),
        np.where(free, FREE, KEPT).astype(np.int32),
        markable.original,
        exactly(marks / markable_points),
    )
    if settings.scheme in ("paper", "hybrid"):
        return _with_codewords(plan, marks, key)
    if settings.scheme == "boneh-shaw":
        return _codewords_alone(plan, marks, key)
    if settings.scheme == "randomized-response":
        return _randomized_response(plan, key)
    return plan


def _with_codewords(plan: ReplayPlan, marks: Fraction, key: bytes) -> ReplayPlan:
    """Return the plan with points chosen for Boneh-Shaw codewords and for marks that all share.

    Both are taken from the marks of a copy that is never issued. `marks` is the mean number of
    marks in a copy.
    """
    settings = plan.settings
    template = plan.copy(plan.draws(key, 0, "template"), 0)
    marked = _shuffled(plan, key, template != plan.original)
    overlap = exactly(settings.privacy_overlap)
    shared, spare = np.split(marked, [round(overlap * len(marked))])
    roles = np.full_like(plan.roles, KEPT) if overlap == 1 else plan.roles.copy()
    roles[shared] = SHARED
    marks *= 1 - overlap

    blocks = settings.codewords - 1
    size = settings.block_size or min(marks // 2, len(spare)) // blocks
    warnings: tuple[str, ...] = ()
    if overlap == 1:
        size = 0
        warnings = ("With privacy_overlap 1 all get the same copy, so no leak can be traced.",)
    elif size * blocks > len(spare):
        raise InputError(_too_long(settings, len(spare), "marks of a copy that can hold it"))
    elif size == 0:
        warnings = (
            f"A copy has too few marks for {settings.codewords} Boneh-Shaw codewords, so it "
            "carries none. Raise the rate or use fewer codewords.",
        )
    roles[spare[: size * blocks]] = np.repeat(np.arange(blocks), size)
    rate = exactly(min(marks / max(int(np.count_nonzero(roles >= FREE)), 1), Fraction(1)))
    return replace(plan, roles=roles, template=template, walk_rate=rate, warnings=warnings)


def _codewords_alone(plan: ReplayPlan, marks: Fraction, key: bytes) -> ReplayPlan:
    """Return a plan whose only marks are Boneh and Shaw's codewords, on secret points.

    `marks` is the mean number of marks in a copy. The mean codeword is half ones.
    """
    settings, blocks = plan.settings, plan.settings.codewords - 1
    points = _shuffled(plan, key, plan.roles == FREE)
    size = settings.block_size or max(min(round(2 * marks / blocks), len(points) // blocks), 1)
    if size * blocks > len(points):
        raise InputError(_too_long(settings, len(points), "points that can be marked"))
    roles = np.full_like(plan.roles, KEPT)
    roles[points[: size * blocks]] = np.repeat(np.arange(blocks), size)
    others = (plan.draws(key, 0, "template") * (plan.model.states.astype(np.int64) - 1)) >> 32
    warning = (
        f"boneh-shaw has only {settings.codewords} different copies, so recipients may get the "
        "same one, and one of them is the unmarked original."
    )
    template = _replaced(plan.original, roles >= 0, others)
    return replace(plan, roles=roles, template=template, warnings=(warning,))


def _randomized_response(plan: ReplayPlan, key: bytes) -> ReplayPlan:
    """Plan one noisy copy for all recipients, and state its epsilon in a warning."""
    free = plan.roles == FREE
    sizes, size_at = np.unique(np.where(free, plan.model.states, 0), return_inverse=True)
    states = [max(size, 2) for size in sizes.tolist()]
    # The chance of each false state. Round it up: rounding down would spend more than ε.
    if plan.settings.epsilon is None:
        each = [max(math.ceil(CERTAIN * plan.walk_rate / (m - 1)), 1) for m in states]
    else:
        each = [false_chance(plan.settings.epsilon, m) for m in states]
    others = plan.draws(key, 0, "template") // np.array(each, np.int64)[size_at]
    changed = free & (others < plan.model.states - 1)

    epsilon = max(
        abs(math.log(true / false)) if (true := CERTAIN - (m - 1) * false) > 0 else math.inf
        for size, m, false in zip(sizes, states, each, strict=True)
        if size
    )
    warning = (
        "Every recipient gets the same copy, so a leak cannot be traced. Each of the "
        f"{free.sum():,} points that may change has local differential privacy with epsilon "
        f"{epsilon:.3g}; over several points the epsilons add up."
    )
    if not free.all():
        warning += (
            f" The other {(~free).sum():,} are protected, missing or fixed, and are released as "
            "they are: they have no privacy, so the copy as a whole has no finite epsilon."
        )
    return replace(
        plan,
        roles=np.where(changed, SHARED, KEPT).astype(np.int32),
        template=_replaced(plan.original, changed, others),
        warnings=(warning,),
    )


def _replaced(original: States, where: NDArray[np.bool_], others: np.ndarray) -> States:
    """Change the `original` at the points `where`, to the false states that
    `others` number from 0.
    """
    return np.where(where, others + (others >= original), original).astype(np.int16)


def _shuffled(plan: ReplayPlan, key: bytes, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
    """List the `chosen` points in a keyed random order."""
    points = np.flatnonzero(chosen)
    return points[plan.stream(key, 0, "order").order(len(points))] if len(points) else points


def _too_long(settings: Settings, room: int, what: str) -> str:
    """Return the error message for a codeword that is longer than the `room` for it.

    `what` says what `room` counts.
    """
    largest = room // (settings.codewords - 1)
    if largest:
        way_out = f"With {settings.codewords} codewords, block_size must be from 1 to {largest:,}."
    elif room:
        way_out = f"With a block_size of 1, codewords must be from 2 to {room + 1:,}."
    else:
        way_out = "Raise the rate, or leave `block_size` out."
    length = "(codewords − 1) × block_size"
    return f"The codeword, {length} points, is longer than the {room:,} {what}. {way_out}"


def _rounded_down(share: float) -> str:
    """Write a `share` to three digits, rounded down."""
    return f"{Context(prec=3, rounding='ROUND_DOWN').create_decimal(repr(share)):f}"


def _salt(markable: Markable, settings: Settings) -> bytes:
    """Hash the original, the model and the settings, so that one key gives unrelated datasets."""
    # The settings are named one by one, so that adding a setting changes no copy.
    numbers = (
        settings.rate,
        settings.min_plausibility,
        settings.rate_adjustment,
        settings.codewords,
        settings.block_size,
        settings.privacy_overlap,
        settings.epsilon,
    )
    scheme = "paper" if settings.scheme == "hybrid" else settings.scheme
    digest = hashlib.sha256(" ".join([scheme, *(str(exactly(n or 0)) for n in numbers)]).encode())
    for array in (markable.original, markable.protected, *markable.model.transitions):
        digest.update(len(array).to_bytes(8, "little"))
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.digest()


def _page(markable: Markable, settings: Settings) -> int:
    """Choose how many points a page has, so that its graph stays small even if every state is
    reached.
    """
    states = max(int(markable.model.states.max()), 1)
    units = plausibility_units(settings.min_plausibility)
    choices = (
        states if settings.scheme == "naive" else min(states, PLAUSIBILITY_SCALE // (units or 1))
    )
    fitting = min(_CHOICES_IN_A_PAGE // (states * (choices + 1)), _STATES_IN_A_PAGE // states)
    return min(max(fitting, 16), _LONGEST_PAGE)
