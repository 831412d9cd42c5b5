"""Write one recipient's copy from what was stored at registration. This module loads no JIT."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dyepack.carriers.arranging import Carriers, changes_of
from dyepack.carriers.marks import MarksCarrier
from dyepack.domains.contract import Layout
from dyepack.domains.views import View
from dyepack.files.sources import Source
from dyepack.schemes.contract import Plan


def render_copy(
    original: Source, layout: Layout, plan: Plan, key: bytes, recipient: int | np.void
) -> Iterator[bytes]:
    """Yield, in chunks, the bytes of one recipient's marked copy of `original`.

    `recipient` is a number or a seed. `layout` comes from `load_layout` and `plan` from
    `load_plan`; both may be reused.
    """
    return layout.render(original, plan.marks(key, recipient))


def render_arranged(
    original: Source,
    layout: Layout,
    plan: Plan,
    key: bytes,
    carriers: Carriers,
    secret: bytes,
    seed: np.void,
) -> Iterator[bytes]:
    """Yield, in chunks, one recipient's copy with its marks and its own ids or order of rows.

    The ids and the order follow from the owner's `secret` and the recipient's `seed`.
    """
    return render_view(original, layout, plan, key, carriers, secret, seed, View())


def render_view(
    original: Source,
    layout: Layout,
    plan: Plan,
    key: bytes,
    carriers: Carriers | None,
    secret: bytes,
    seed: np.void,
    view: View,
) -> Iterator[bytes]:
    """Yield, in chunks, the people and columns of one recipient's copy that a view shows.

    It raises InputError if the file cannot be cut in that way.
    """
    in_use = carriers.in_use if carriers else []
    changes = changes_of([MarksCarrier(plan, key), *in_use], secret, seed)
    if carriers and carriers.renames_members:
        rename = partial(carriers.renamed, secret=secret, seed=seed.tobytes())
        original = replace(original, rename=rename)
    marks, lineup = changes.marks, carriers.lineup if carriers else None
    if view.is_whole:
        return layout.render_whole(original, marks, lineup, changes.arrangement)
    return layout.render_view(original, marks, lineup, changes.arrangement, view)
