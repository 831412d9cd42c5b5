"""The detectors that are stored between workers, and whose workings a bundle can recheck."""

from dyepack.carriers.contract import DEDUCTED, KeyedDetector, Workings
from dyepack.carriers.order.detector import OrderDetector
from dyepack.carriers.pseudonyms.detector import PseudonymDetector
from dyepack.errors import InputError, require_range
from dyepack.records import Record

DETECTORS: dict[str, type[KeyedDetector]] = {
    detector.carrier: detector for detector in (PseudonymDetector, OrderDetector)
}


def load_detector(data: bytes) -> KeyedDetector:
    """Load a detector of any carrier from the bytes of its record."""
    record = Record.from_bytes(data)
    return DETECTORS[record.kind].from_record(record)


def recheck(carrier: str, workings: Workings) -> float:
    """Compute the log10 evidence that a finding's `workings` support. They need not be trusted."""
    if carrier not in DETECTORS:
        raise InputError(f"There is no carrier {carrier!r} in this release. Upgrade dyepack.")
    try:
        return less_deduction(DETECTORS[carrier].recheck(workings), workings)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The workings for the carrier {carrier} are damaged.") from error


def less_deduction(evidence: float, workings: Workings) -> float:
    """Take off log10 `evidence` what the `workings` say that a registered file already holds."""
    deducted = workings.get(DEDUCTED, 0)
    require_range("The deduction", deducted, 0)
    return max(evidence - deducted, 0.0)
