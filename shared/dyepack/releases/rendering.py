"""One recipient's file, from what was stored at registration. This module loads no JIT."""

from collections.abc import Iterator

import numpy as np

from dyepack.carriers.arranging import Carriers
from dyepack.domains.contract import Layout
from dyepack.files.sources import Source
from dyepack.schemes.contract import Plan


def render_copy(
    original: Source, layout: Layout, plan: Plan, key: bytes, recipient: int | np.void
) -> Iterator[bytes]:
    """`layout` comes from `load_layout` and `plan` from `load_plan`; both may be reused."""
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
    """A copy with its own ids or order too. Those follow from the owner's `secret`."""
    arrangement = carriers.arrangement(secret, seed.tobytes())
    return layout.render_arranged(original, plan.marks(key, seed), carriers.lineup, arrangement)
