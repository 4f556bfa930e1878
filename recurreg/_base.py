"""Array aliases and the one time tolerance, shared by the whole package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

#: Two times closer than this share of their size are one time. It is about 450 roundings:
#: enough for a change of unit, a subtraction and a trip through a 15-digit text file.
TIME_TOLERANCE = 1e-13
