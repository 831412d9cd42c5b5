"""Numbers as messages give them."""


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def percent(part: int, whole: int) -> str:
    """Rounded down, so that 100% means all of it. Only nothing is 0%."""
    if 0 < 1000 * part < whole:
        return "under 0.1%"
    return f"{1000 * part // whole / 10:g}%"
