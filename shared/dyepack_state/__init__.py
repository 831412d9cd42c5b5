"""All that knows Redis keys, blobs, encryption and the job contract."""

from dyepack.compat.old_names import former_names

__getattr__ = former_names(__name__)
