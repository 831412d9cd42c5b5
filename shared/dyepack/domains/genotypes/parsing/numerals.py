"""Numbers in fields that are rewritten: read without surprises, written like their neighbours."""

import re

_NUMBER = re.compile(r"[-+]?(?:\d{1,15}(?:\.\d{0,20})?|\.\d{1,20})(?:[eE][-+]?\d{1,2})?", re.A)


def numbers(value: str) -> list[float]:
    """The numbers in a list with commas, or none if any of it is missing."""
    parts = value.split(",")
    return [float(part) for part in parts] if all(map(_NUMBER.fullmatch, parts)) else []


def spelled_like(model: str, value: float) -> str:
    """With as many decimals as `model`. If that has none, with no more than it takes."""
    decimals = len(model.partition(".")[2])
    return f"{value:.{decimals}f}" if decimals or value == round(value) else f"{round(value, 3)}"


def copies_of(dosage: float, ploidy: int = 2) -> int:
    """The genotype nearest to a dosage, or −1 if it lies halfway or out of range."""
    copies = round(dosage)
    return copies if 0 <= copies <= ploidy and abs(dosage - copies) < 0.5 else -1
