"""Doubles: their arrays, their precision, and the range in which we trust them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

UNIT = 2.0**-53
LARGEST = 1e300
