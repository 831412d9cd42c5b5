"""Turn recipients' draws into packed bits in one pass, as `SitesPlan.marks` does in
plain Python.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from dyepack.kernels import njit


@intrinsic
def _at_most(_context: Any, draws: Any, _start: Any, highest: Any, _first: Any) -> Any:
    """Bit k says whether `draws[start + k] <= highest[first + k]`, for k below 64.

    The compiler does not find this in a loop: it is a few vector instructions on any processor.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def load(place: int) -> Any:
            array = context.make_array(signature.args[place])(context, builder, arguments[place])
            pointer = builder.gep(array.data, [arguments[place + 1]])
            vector = ir.VectorType(ir.IntType(16), 64)
            return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=2)

        return builder.bitcast(builder.icmp_unsigned("<=", load(0), load(2)), ir.IntType(64))

    return types.uint64(draws, types.int64, highest, types.int64), build


@njit(cache=True)
def pack_carried(
    draws: NDArray[np.uint16], highest: NDArray[np.uint16], sites: int, bits: NDArray[np.uint64]
) -> None:
    """Set a bit for each site whose draw is at most `highest`, in each recipient's row of `bits`.

    `draws` has the recipients' rows end to end, and `highest` is padded to whole words.
    """
    rows, words = bits.shape
    width = len(draws) // rows
    last = ~np.uint64(0) >> np.uint64(words * 64 - sites)
    for row in range(rows):
        for word in range(words):
            start = row * width + word * 64
            if start + 64 <= len(draws):
                bits[row, word] = _at_most(draws, start, highest, word * 64)
            else:
                bits[row, word] = 0
                for bit in range(len(draws) - start):
                    if draws[start + bit] <= highest[word * 64 + bit]:
                        bits[row, word] |= np.uint64(1) << np.uint64(bit)
        bits[row, words - 1] &= last
