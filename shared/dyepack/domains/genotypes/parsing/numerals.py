"""Parse the numbers in fields that a mark rewrites, and format new ones to match."""

import re

_NUMBER = re.compile(r"[-+]?(?:\d{1,15}(?:\.\d{0,20})?|\.\d{1,20})(?:[eE][-+]?\d{1,2})?", re.A)


def parse_numbers(value: str) -> list[float]:
    """Parse a comma-separated list of numbers. Return an empty list if any item is not one."""
    parts = value.split(",")
    return [float(part) for part in parts] if all(map(_NUMBER.fullmatch, parts)) else []


def format_like(model: str, value: float) -> str:
    """Format `value` with as many decimals as the text `model`, or up to three if it has none."""
    decimals = len(model.partition(".")[2])
    return f"{value:.{decimals}f}" if decimals or value == round(value) else f"{round(value, 3)}"


def nearest_genotype(dosage: float, ploidy: int = 2) -> int:
    """Return the genotype nearest to a dosage, or -1 if it lies halfway or out of range."""
    copies = round(dosage)
    return copies if 0 <= copies <= ploidy and abs(dosage - copies) < 0.5 else -1
