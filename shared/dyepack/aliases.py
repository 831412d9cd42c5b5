"""The names of earlier releases, which keep importing after their code has moved."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# Each former module, and the modules that now hold its names.
HOMES: dict[str, tuple[str, ...]] = {
    "dyepack.formats.families": ("dyepack.formats.stored",),
    "dyepack.forecasts": ("dyepack.planning.forecasts",),
    "dyepack.formats.genotypes.alignment": ("dyepack.formats.genotypes.leaks.alignment",),
    "dyepack.formats.genotypes.bases": ("dyepack.formats.genotypes.parsing.bases",),
    "dyepack.formats.genotypes.calls": ("dyepack.formats.genotypes.parsing.calls",),
    "dyepack.formats.genotypes.cells": ("dyepack.formats.genotypes.parsing.cells",),
    "dyepack.formats.genotypes.columns": ("dyepack.formats.genotypes.consumer.columns",),
    "dyepack.formats.genotypes.consumer": ("dyepack.formats.genotypes.consumer.reading",),
    "dyepack.formats.genotypes.filesets.zstd": ("compression.zstd",),
    "dyepack.formats.genotypes.identity": ("dyepack.formats.genotypes.variants.identity",),
    "dyepack.formats.genotypes.marking": ("dyepack.formats.genotypes.marks.marking",),
    "dyepack.formats.genotypes.matching": ("dyepack.formats.genotypes.variants.matching",),
    "dyepack.formats.genotypes.names": ("dyepack.formats.genotypes.parsing.names",),
    "dyepack.formats.genotypes.numerals": ("dyepack.formats.genotypes.parsing.numerals",),
    "dyepack.formats.genotypes.panels": ("dyepack.formats.genotypes.marks.panels",),
    "dyepack.formats.genotypes.phasing": ("dyepack.formats.genotypes.vcf.phasing",),
    "dyepack.formats.genotypes.plink": ("dyepack.formats.genotypes.plink.text",),
    "dyepack.formats.genotypes.points": ("dyepack.formats.genotypes.variants.points",),
    "dyepack.formats.genotypes.protection": ("dyepack.formats.genotypes.marks.protection",),
    "dyepack.formats.genotypes.reports": ("dyepack.formats.genotypes.consumer.reports",),
    "dyepack.formats.genotypes.resemblance": ("dyepack.formats.genotypes.people.resemblance",),
    "dyepack.formats.genotypes.vcf": ("dyepack.formats.genotypes.vcf.reading",),
    "dyepack.formats.genotypes.vcf_info": ("dyepack.formats.genotypes.vcf.info",),
    "dyepack.formats.genotypes.vcf_manner": ("dyepack.formats.genotypes.vcf.manner",),
    "dyepack.formats.genotypes.vcf_originals": ("dyepack.formats.genotypes.vcf.originals",),
    "dyepack.formats.genotypes.vcf_samples": ("dyepack.formats.genotypes.vcf.samples",),
    "dyepack.formats.genotypes.vcf_writing": ("dyepack.formats.genotypes.vcf.writing",),
    "dyepack.formats.locations.checkin_alignment": (
        "dyepack.formats.locations.checkins.alignment",
    ),
    "dyepack.formats.locations.checkins": (
        "dyepack.formats.locations.checkins.planning",
        "dyepack.formats.locations.fixes.tokens",
    ),
    "dyepack.formats.locations.csv_trails": ("dyepack.formats.locations.reading.csv_trails",),
    "dyepack.formats.locations.detours": ("dyepack.formats.locations.tracks.detours",),
    "dyepack.formats.locations.gpx": (
        "dyepack.formats.locations.reading.gpx",
        "dyepack.formats.locations.reading.markup",
    ),
    "dyepack.formats.locations.json_tokens": ("dyepack.formats.locations.reading.json_tokens",),
    "dyepack.formats.locations.json_trails": ("dyepack.formats.locations.reading.json_trails",),
    "dyepack.formats.locations.manner": ("dyepack.formats.locations.fixes.manner",),
    "dyepack.formats.locations.moves": ("dyepack.formats.locations.checkins.moves",),
    "dyepack.formats.locations.names": ("dyepack.formats.locations.reading.names",),
    "dyepack.formats.locations.parsing": ("dyepack.formats.locations.reading.parsing",),
    "dyepack.formats.locations.places": ("dyepack.formats.locations.checkins.places",),
    "dyepack.formats.locations.positions": ("dyepack.formats.locations.fixes.positions",),
    "dyepack.formats.locations.protection": ("dyepack.formats.locations.fixes.protection",),
    "dyepack.formats.locations.sequences": ("dyepack.formats.locations.fixes.sequences",),
    "dyepack.formats.locations.track_alignment": ("dyepack.formats.locations.tracks.alignment",),
    "dyepack.formats.locations.trail": ("dyepack.formats.locations.reading.trail",),
    "dyepack.formats.tables.alignment": ("dyepack.formats.tables.leaks",),
    "dyepack.formats.tables.columns": tuple(
        f"dyepack.formats.rows.{name}" for name in ("columns", "grid", "text_grid")
    ),
    "dyepack.formats.tables.matching": ("dyepack.formats.rows.matching",),
    "dyepack.formats.tables.ordering": ("dyepack.formats.rows.ordering",),
    "dyepack.formats.tables.pairing": ("dyepack.formats.rows.pairing",),
    "dyepack.formats.tables.protection": ("dyepack.formats.rows.protection",),
    "dyepack.formats.tables.roles": (
        "dyepack.formats.rows.naming",
        "dyepack.formats.rows.people",
        "dyepack.formats.tables.runs",
    ),
    "dyepack.planner": ("dyepack.planning.planner",),
    "dyepack.registration": ("dyepack.releases.registration",),
    "dyepack.releases.registration": ("dyepack.releases.reading",),
    "dyepack.rendering": ("dyepack.releases.rendering",),
    "dyepack.tracing.decoder": ("dyepack.schemes.sites.decoder",),
    "dyepack.tracing.detectors": ("dyepack.schemes.replay.detectors",),
    "dyepack.tracing.scoring": ("dyepack.schemes.sites.scoring",),
    "dyepack.tracing.search": ("dyepack.releases.search",),
    "dyepack.tracing.suppositions": ("dyepack.schemes.sites.suppositions",),
    "dyepack.tracing.weighing": ("dyepack.schemes.sites.weighing",),
    "dyepack_cli.atomic": ("dyepack_client.atomic",),
    "dyepack_cli.client": ("dyepack_client.gateway",),
    "dyepack_cli.commands.access": ("dyepack_client.local.operator",),
    "dyepack_cli.connection": ("dyepack_client.connection",),
    "dyepack_cli.destinations": ("dyepack_client.destinations",),
    "dyepack_cli.errors": ("dyepack_client.errors",),
    "dyepack_cli.local": ("dyepack_client.local",),
    "dyepack_cli.local.folder": ("dyepack_client.local.folder",),
    "dyepack_cli.local.locks": ("dyepack_client.local.locks",),
    "dyepack_cli.local.processes": ("dyepack_client.local.processes",),
    "dyepack_cli.local.redis_server": ("dyepack_client.local.redis_server",),
    "dyepack_cli.local.stack": ("dyepack_client.local.stack",),
    "dyepack_cli.local.store_setup": ("dyepack_client.local.store_setup",),
    "dyepack_cli.local.supervisor": ("dyepack_client.local.supervisor",),
    "dyepack_cli.operating": ("dyepack_client.local.operating",),
    "dyepack_cli.stores": ("dyepack_client.local.stores",),
    "dyepack_cli.options": ("dyepack_cli.submissions",),
    "dyepack_gateway.routes.copies": ("dyepack_gateway.downloads",),
    "dyepack_gateway.schemas.jobs": ("dyepack_gateway.schemas.results",),
    "dyepack_state.api_keys": ("dyepack_state.access.api_keys",),
    "dyepack_state.audit": ("dyepack_state.access.audit",),
    "dyepack_state.broker": ("dyepack_state.database.broker",),
    "dyepack_state.connection": ("dyepack_state.database.connection",),
    "dyepack_state.copies": ("dyepack_state.catalogue.copies",),
    "dyepack_state.datasets": ("dyepack_state.catalogue.datasets",),
    "dyepack_state.idempotency": ("dyepack_state.access.idempotency",),
    "dyepack_state.keyring": ("dyepack_state.keys.keyring",),
    "dyepack_state.links": ("dyepack_state.access.links",),
    "dyepack_state.models": ("dyepack_state.catalogue.models",),
    "dyepack_state.owners": ("dyepack_state.catalogue.owners",),
    "dyepack_state.pages": ("dyepack_state.database.pages",),
    "dyepack_state.plain_records": ("dyepack_state.database.plain_records",),
    "dyepack_state.rate_limits": ("dyepack_state.access.rate_limits",),
    "dyepack_state.recipients": ("dyepack_state.catalogue.recipients",),
    "dyepack_state.scripts": ("dyepack_state.database.scripts",),
    "dyepack_state.sealing": ("dyepack_state.keys.sealing",),
    "dyepack_state.signin": ("dyepack_state.access.signin",),
    "dyepack_state.tenants": ("dyepack_state.access.tenants",),
    "dyepack_worker.tasks.contract": ("dyepack.wording",),
}


def former_names(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module whose names have moved, all or some."""

    def find(name: str) -> Any:
        if f"{module}.{name}" in HOMES:
            return import_module(f"{module}.{name}")
        homes = () if name.startswith("_") else HOMES.get(module, ())
        # A package is asked for a module of its own before that is imported.
        if not _is_submodule(module, name):
            for home in map(import_module, homes):
                if hasattr(home, name):
                    return getattr(home, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def _is_submodule(module: str, name: str) -> bool:
    folders = vars(sys.modules[module]).get("__path__")
    return bool(folders and PathFinder.find_spec(f"{module}.{name}", folders))


class _FormerModules(MetaPathFinder, Loader):
    """Asked last, so only for a module that no longer exists."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in HOMES:
            return None
        return ModuleSpec(name, self, is_package=any(x.startswith(f"{name}.") for x in HOMES))

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former_names(module.__name__)


sys.meta_path.append(_FormerModules())
