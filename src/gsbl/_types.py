"""Type aliases shared by all layers."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Shape: TypeAlias = tuple[int, ...]
Window: TypeAlias = tuple[slice, ...]
Weights: TypeAlias = float | Array
Seed: TypeAlias = int | np.random.Generator | None
