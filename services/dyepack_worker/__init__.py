"""The Celery workers."""

from dyepack.compat.old_names import former_names

__getattr__ = former_names(__name__)
