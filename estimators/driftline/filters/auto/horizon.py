"""How far ahead a prediction has to reach before it tests the parameters.

While a regressor has not moved, a slow disturbance and a drift of its parameter look the same. So
the horizon is the first lag, among the powers of two, at which its autocorrelation has died away.
"""

import numpy as np

from driftline.native import Bulky, Matrix, State, Vector, kernel

LAGS = 16
_DIED_AWAY = 0.5
_MEMORY, _FEWEST_PAIRS = 4096.0, 32.0  # samples, but for long lags this many pairs
_FIRST_PAIRS = 4  # before a lag's autocorrelation is believed
_GREATEST = 5.0  # standard deviations


class Horizon(State):
    count: int = 0
    mean: Vector
    # A row for each lag, a column for each direction
    last: Bulky[Matrix]
    products: Bulky[Matrix]
    squares: Bulky[Matrix]


def new_horizon(size: int) -> Horizon:
    by_lag = np.zeros((LAGS, size))
    return Horizon(mean=np.zeros(size), last=by_lag, products=by_lag, squares=by_lag)


@kernel
def correlate(horizon: Horizon, f: Vector, scale: Vector, memory: float) -> None:
    """Take in a sample's coordinates. Lag 2^k is sampled every 2^k samples."""
    horizon.count += 1
    rate = 1.0 / min(horizon.count, memory)
    for k in range(LAGS):
        kept = 1.0 - min((1 << k) * (1.0 / _MEMORY), 1.0 / _FEWEST_PAIRS)
        for j in range(f.size):
            if k == 0:
                value = min(max(f[j] * np.sqrt(scale[j]), -_GREATEST), _GREATEST)
                horizon.mean[j] += rate * (value - horizon.mean[j])
            else:
                value = horizon.last[0, j]
            now, then = value - horizon.mean[j], horizon.last[k, j] - horizon.mean[j]
            horizon.products[k, j] = kept * horizon.products[k, j] + now * then
            horizon.squares[k, j] = kept * horizon.squares[k, j] + now * now + then * then
            horizon.last[k, j] = value
        if horizon.count & (1 << k):
            return


@kernel
def horizon_of(horizon: Horizon, j: int) -> int:
    for k in range(LAGS):
        is_young = horizon.count < _FIRST_PAIRS << k
        if is_young or horizon.products[k, j] <= 0.5 * _DIED_AWAY * horizon.squares[k, j]:
            return 1 << k
    return 1 << LAGS
