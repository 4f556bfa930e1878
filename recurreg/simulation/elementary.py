"""The logarithm and the exponential, to 11 digits, from plain arithmetic.

A loop that calls the C library's functions cannot be vectorised. A loop that calls these can.
"""

import numpy as np

from recurreg.numerics.compiled import loose

_ROOT_HALF, _LOG_2 = np.sqrt(0.5).view(np.int64), np.log(2)


@loose("contract")
def log(value: float) -> float:
    """Take the logarithm of a finite number above 1e-307."""
    bits = np.float64(value).view(np.int64)
    power = (bits - _ROOT_HALF) >> 52
    near_one = np.int64(bits - (power << 52)).view(np.float64)
    s = (near_one - 1) / (near_one + 1)
    q = s * s
    series = 1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q * (1 / 13)))))
    return power * _LOG_2 + 2 * s * (1 + q * series)


@loose("contract")
def exp_less(value: float, less: float) -> float:
    """Return ``exp(value) - less``, with `value` clipped to the range from -700 to 700.

    With ``less=1`` it keeps its precision near 0, as ``expm1`` does.
    """
    value = min(max(value, -700.0), 700.0)
    power = np.floor(value * (1 / _LOG_2) + 0.5)
    rest, series = value - power * _LOG_2, 1.0
    for term in range(10, 1, -1):
        series = 1 + series * (rest * (1 / term))
    scale = np.int64((np.int64(power) + 1023) << 52).view(np.float64)
    return scale * (rest * series) + (scale - less)
