"""python -m dyepack_gateway --bind HOST:PORT"""

import atexit
import gc
import logging
import os
import socket
import sys

import click

from dyepack.errors import InputError
from dyepack_gateway.app import create_app
from dyepack_gateway.context import Gateway
from dyepack_gateway.server import Server
from dyepack_gateway.waiting import WaitingRoom
from dyepack_state.errors import StoreError
from dyepack_state.logs import configure_logging
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings

log = logging.getLogger("dyepack_gateway")


@click.command()
@click.option("--bind", default="127.0.0.1:8000", show_default=True, help="HOST:PORT or fd://N.")
@click.option("--processes", type=click.IntRange(1), default=1, show_default=True)
@click.option(
    "--threads",
    type=click.IntRange(4, 900),
    default=128,
    show_default=True,
    help="In each process.",
)
def main(bind: str, processes: int, threads: int) -> None:
    """Serve dyepack's HTTP API and console. The DYEPACK_ variables name the store."""
    try:
        store = open_store(ServiceSettings.from_env())
        descriptor = _listen(bind)
    except (InputError, StoreError) as error:
        click.echo(error, err=True)
        sys.exit(2)
    configure_logging("gateway")
    for warning in store.warnings:
        log.warning(warning)
    # Collecting garbage on the way out would be most of the time that stopping takes.
    atexit.register(gc.freeze)
    Server(create_app(Gateway(store, WaitingRoom(threads))), descriptor, processes, threads).run()


def _listen(bind: str) -> int:
    """Gunicorn could bind, but it would meet a port in use with seconds of retries."""
    host, _, port = bind.rpartition(":")
    try:
        if host == "fd":
            return socket.socket(fileno=int(port.removeprefix("//"))).detach()
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        if not host:
            raise ValueError
        return socket.create_server((host.strip("[]"), int(port)), family=family).detach()
    except ValueError, OverflowError:
        raise InputError(f"--bind must be HOST:PORT or fd://N, not {bind!r}.") from None
    except OSError as error:
        number = error.errno or 0
        cause = os.strerror(number) if number > 0 else "The host is unknown"
        raise InputError(f"Cannot listen on {bind}: {cause}. Choose another address.") from None


if __name__ == "__main__":
    main()
