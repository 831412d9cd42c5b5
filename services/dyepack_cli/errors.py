"""Faults that are not the user's. Bad input is `dyepack.errors.InputError`, and exits 2."""


class ServiceError(Exception):
    """The stack or the machine failed. The command prints the message and exits 1."""
