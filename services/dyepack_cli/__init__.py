"""The command line: options in, words out. `dyepack_client` does the work."""

from dyepack.compat.old_names import former_names

__getattr__ = former_names(__name__)
