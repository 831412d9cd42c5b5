"""A logarithm in whole numbers, for odds that decide where marks go."""

from dyepack.kernels import njit

UNITS_PER_BIT = 16


@njit(cache=True)
def log_units(value: int) -> int:
    """Compute about 16 log2(`value`) in integers: exact at powers of two, linear between, 0 below
    2.
    """
    bits = 0
    while value >> (bits + 1) > 0:
        bits += 1
    fraction = value >> (bits - 4) if bits >= 4 else value << (4 - bits)
    return bits * UNITS_PER_BIT + (fraction & 15)
