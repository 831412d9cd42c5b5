"""The engine of each scheme. `stored.py` opens their plans, without the JIT that these load."""

from dyepack.schemes.contract import Engine


def engine_for(scheme: str) -> type[Engine]:
    """Import and return the engine class of the scheme with this name."""
    # Each compiles its own kernels, and most processes need only one.
    if scheme == "sites":
        from dyepack.schemes.sites.engine import SitesEngine

        return SitesEngine
    from dyepack.schemes.replay.engine import ReplayEngine

    return ReplayEngine
