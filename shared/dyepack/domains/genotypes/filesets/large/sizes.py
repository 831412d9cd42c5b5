"""What counts as a large cohort, and how many of its genotypes are held."""

from dyepack.domains.genotypes.marks.panels import FEWEST_FOR_OWN_PANEL

# Up to so many genotypes, every one is a point.
MOST_HELD_GENOTYPES = 20_000_000
# The planner wants about 72 sites of a person who leaks alone, which this gives 58,000 people in
# one file. More would take a release, which holds two plans, past 2 GB.
MOST_CANDIDATES = 1 << 22


def most_held_rows(people: int) -> int | None:
    """None for a few people, who are no panel of their own and so are never sampled."""
    return MOST_HELD_GENOTYPES // people if people >= FEWEST_FOR_OWN_PANEL else None


def is_large(people: int, rows: int) -> bool:
    most = most_held_rows(people)
    return most is not None and rows > most


def candidates_for_each(people: int) -> int:
    return MOST_CANDIDATES // people
