"""The `dyepack` command, and the one place where errors become messages and exit codes."""

import atexit
import errno
import gc
import io
import logging
import signal
import sys
from typing import Any

import click

from dyepack.errors import InputError
from dyepack.version import __version__
from dyepack.wording import as_flags
from dyepack_cli.commands import (
    access,
    changes,
    demo,
    describe,
    evaluate,
    examples,
    guard,
    ids,
    issue,
    plan,
    records,
    safekeeping,
    scan,
    sharing,
    trace,
    up,
    verify,
    withdrawals,
)
from dyepack_cli.terminal import Remarks, note
from dyepack_client.errors import NEEDS_THE_WHOLE, ServiceError, is_light
from dyepack_client.watching import log
from dyepack_state.errors import DiskFull, StoreError

# In the order of the help. All load at every start, so each imports what is heavy when it runs.
_COMMANDS = (
    demo.demo,
    examples.examples,
    describe.describe,
    issue.issue,
    sharing.share,
    trace.trace,
    scan.scan,
    guard.guard,
    verify.verify,
    plan.plan,
    changes.changes,
    ids.ids,
    withdrawals.withdraw,
    withdrawals.holders,
    sharing.receipt,
    sharing.public_key,
    sharing.revoke,
    records.fit,
    records.list_,
    records.delete,
    records.erase,
    evaluate.evaluate,
    up.up,
    access.sign_in,
    access.tenant,
    safekeeping.backup,
    safekeeping.restore,
    safekeeping.rotate_master_key,
)
_MACHINE_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.ENOMEM, errno.EMFILE)


class _Dyepack(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (ServiceError, DiskFull) as error:
            message, status = str(error), 1
        except (InputError, StoreError) as error:
            message, status = str(error), 2
        except ModuleNotFoundError as error:
            if not is_light():
                raise
            command = f"`dyepack {ctx.invoked_subcommand}` uses {error.name}"
            message, status = f"{command}, so it {NEEDS_THE_WHOLE}", 2
        except BrokenPipeError:
            raise  # click ends quietly on this
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            message = f"{place}{error.strerror or error}."
            status = 1 if error.errno in _MACHINE_FAULTS else 2
        except KeyboardInterrupt:
            note("Interrupted.")
            ctx.exit(130)
        note(f"Error: {as_flags(message)}")
        ctx.exit(status)


@click.group(
    cls=_Dyepack, commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="dyepack", message="%(prog)s %(version)s")
def dyepack() -> None:
    """Give each recipient its own plausible copy of personal data, and trace a leak to its source.

    Commands talk to the gateway at DYEPACK_URL, with DYEPACK_API_KEY. Without it they use the
    stack that is running on the data folder, or start it for their own duration.
    """


def main() -> None:
    # Unwind on these as on Ctrl-C, so that no partial file or running stack is left behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    # httpx would load its own command line, and with it rich: a sixth of our start-up.
    sys.modules["httpx._main"] = None  # type: ignore[assignment]
    atexit.register(gc.freeze)  # collecting garbage on the way out only takes time
    log.setLevel(logging.INFO)
    log.addHandler(Remarks())
    dyepack(prog_name="dyepack", max_content_width=100)
