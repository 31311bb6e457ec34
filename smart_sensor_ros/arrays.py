"""The arrays that pass between stages."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
Light: TypeAlias = NDArray[np.float32]  # photons per pixel per second, (height, width)
Shape: TypeAlias = tuple[int, int]  # (height, width), as NumPy has it


def for_native(values: ArrayLike, dtype: DTypeLike | None = None) -> Array:
    """Return the values contiguous and aligned, as the C takes them. `np.require` is slower."""
    array = np.asarray(values, dtype, order="C")
    return array if array.flags.aligned else array.copy()
