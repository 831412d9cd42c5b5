"""Give each recipient its own plausible copy of personal data, and trace a leak to its source."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dyepack.errors import InputError
    from dyepack.fingerprinter import Fingerprinter
    from dyepack.forecasts import Threat
    from dyepack.models.fitting import fit_model
    from dyepack.models.markov import Model
    from dyepack.tracing.verdict import Verdict

__version__ = "0.1.0"
__all__ = ["Fingerprinter", "InputError", "Model", "Threat", "Verdict", "fit_model"]

# Imported on first use, so that the gateway and the command line start without the JIT.
_HOMES = {
    "Fingerprinter": "dyepack.fingerprinter",
    "InputError": "dyepack.errors",
    "Model": "dyepack.models.markov",
    "Threat": "dyepack.forecasts",
    "Verdict": "dyepack.tracing.verdict",
    "attacks": "dyepack.attacks",
    "fit_model": "dyepack.models.fitting",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dyepack' has no attribute {name!r}")
    module = import_module(_HOMES[name])
    return module if name == "attacks" else getattr(module, name)
