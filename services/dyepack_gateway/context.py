"""What one gateway process shares among its requests."""

import threading
from dataclasses import dataclass, field

from flask import current_app

from dyepack_gateway.waiting import WaitingRoom
from dyepack_state.store import Store

EXTENSION = "dyepack"


@dataclass(frozen=True)
class Gateway:
    store: Store
    waiting_room: WaitingRoom
    draining: threading.Event = field(default_factory=threading.Event)


def gateway() -> Gateway:
    return current_app.extensions[EXTENSION]
