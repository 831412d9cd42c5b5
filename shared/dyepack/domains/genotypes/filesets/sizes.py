"""What counts as a large cohort, and how many of its genotypes are held."""

from dyepack.domains.genotypes.marks.panels import FEWEST_FOR_OWN_PANEL

# Up to so many genotypes, every one is a point.
MOST_HELD_GENOTYPES = 20_000_000
# The planner wants about 72 sites of a person who leaks alone, which this gives 58,000 people in
# one file. More would take a release, which holds two plans, past 2 GB.
MOST_CANDIDATES = 1 << 22


def most_held_rows(people: int) -> int | None:
    """Return the most variants to hold whole, or None if the people are too few to sample."""
    return MOST_HELD_GENOTYPES // people if people >= FEWEST_FOR_OWN_PANEL else None


def is_large(people: int, rows: int) -> bool:
    """Tell whether a cohort of so many people and variants is sampled and not held whole."""
    most = most_held_rows(people)
    return most is not None and rows > most


def candidates_for_each(people: int) -> int:
    """Return how many candidate points each person of a large cohort gets."""
    return MOST_CANDIDATES // people
