"""Type aliases for numpy arrays, and a test of their equality."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


def is_same(first: Any, second: Any) -> bool:
    """Return True if two arrays, or two values of any other kind, are equal."""
    return first is second or np.array_equal(first, second)
