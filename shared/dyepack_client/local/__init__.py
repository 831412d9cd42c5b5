"""The stack that runs on a data folder: Redis, the gateway and the workers, on this machine."""

from dyepack.errors import InputError
from dyepack_client.errors import NEEDS_THE_WHOLE, is_light

if is_light():
    raise InputError(
        f"Running or managing a store on this machine {NEEDS_THE_WHOLE} "
        "To use a gateway, set DYEPACK_URL and DYEPACK_API_KEY."
    )
