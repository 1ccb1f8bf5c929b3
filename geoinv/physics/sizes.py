"""Cell sizes and counts that do not depend on rounding error in the coordinates."""

import itertools
import math
from collections.abc import Iterator

_ROUND_NUMBERS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_SLACK = 1e-6


def whole_cells(length: float, size: float) -> int:
    """How many cells of `size` it takes to span `length`."""
    return max(0, math.ceil(length / size - _SLACK))


def round_sizes(smallest: float) -> Iterator[float]:
    """Round numbers in rising order, from the first that is at least `smallest`."""
    for exponent in itertools.count(math.floor(math.log10(smallest))):
        sizes = (float(f"{number}e{exponent}") for number in _ROUND_NUMBERS)
        yield from (size for size in sizes if size >= smallest * (1 - _SLACK))
