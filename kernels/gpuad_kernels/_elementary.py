"""exp and log for CPU loops. Numba's own are library calls, which keep a loop from vectorising."""

from math import factorial, log

import numpy as np

from gpuad_kernels._cpu import jit

_EXP_SERIES = tuple(1 / factorial(power) for power in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(17, 0, -2))
_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_LOG_TWO = log(2)


@jit
def vector_exp(value: float) -> float:
    """For |value| <= 38, to 1e-13."""
    small, result = value * (1 / 128), 0.0
    for coefficient in _EXP_SERIES:
        result = result * small + coefficient
    for _ in range(7):
        result *= result
    return result


@jit
def vector_log(value: float) -> float:
    """For a positive, normal number, to 1e-14. NaN and infinity give NaN."""
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    ratio, series = (mantissa - 1) / (mantissa + 1), 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    return float(np.int32(exponent) * _LOG_TWO + ratio * series + value * 0)
