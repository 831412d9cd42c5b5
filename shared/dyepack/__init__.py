"""Give each recipient its own plausible copy of personal data, and trace a leak to its source."""

from typing import TYPE_CHECKING, Any

from dyepack.compat.old_names import former_names
from dyepack.errors import InputError
from dyepack.version import __version__

if TYPE_CHECKING:
    from dyepack.fingerprinter import Fingerprinter
    from dyepack.models.fitting import fit_model
    from dyepack.models.markov import Model
    from dyepack.planning.forecasts import Threat
    from dyepack.tracing.verdict import Verdict

__all__ = ["Fingerprinter", "InputError", "Model", "Threat", "Verdict", "__version__", "fit_model"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the gateway and the command line start without the JIT."""
    match name:
        case "Fingerprinter":
            from dyepack.fingerprinter import Fingerprinter

            return Fingerprinter
        case "Model":
            from dyepack.models.markov import Model

            return Model
        case "Threat":
            from dyepack.planning.forecasts import Threat

            return Threat
        case "Verdict":
            from dyepack.tracing.verdict import Verdict

            return Verdict
        case "attacks":
            import dyepack.attacks

            return dyepack.attacks
        case "fit_model":
            from dyepack.models.fitting import fit_model

            return fit_model
    return former_names(__name__)(name)
