"""Uncorrelated directions of the regressors, and how strongly each is excited.

    x'theta = sum_j f_j phi_j        theta = sum_j d_j phi_j        mean f_i f_j = 0

Gram-Schmidt runs from the last regressor to the first, so that an intercept centres the others, and
an ARX model's inputs come before its past outputs. Direction j belongs to regressor n - 1 - j.
"""

import math

import numpy as np

from driftline.native import Scratch, State, Vector, kernel
from driftline.numerics.factor import Factor, absorb, new_factor, project

_RECENT = 16.0  # samples
_ACTIVE = 0.1  # of a direction's usual power; below it, its excitation falls in proportion
_FAINT = 1e-10  # above this share, a lasting fall in power slowly becomes the usual level
_FAINT_AGEING = 0.05


class Directions(State):
    factor: Factor  # `factor.f` holds the sample's coordinates, and row j of `factor.Ut` is d_j
    count: Vector  # the samples that each direction remembers
    recent_power: Vector  # as a share of the usual one
    scale: Vector  # 1 / the usual power of each coordinate; 0 while it is unknown
    excitation: Vector  # from 0 at rest to 1
    reversed_x: Scratch[Vector]
    leverage: Scratch[float] = 0.0  # above 1, the sample says more than all before it


def new_directions(size: int) -> Directions:
    return Directions.sized(size, factor=new_factor(size), recent_power=np.ones(size))


@kernel
def resolve(directions: Directions, x: Vector, weight: float, memory: float) -> None:
    """Find the coordinates of x, and learn from it."""
    for j in range(x.size):
        directions.reversed_x[j] = x[x.size - 1 - j]
    factor, forgetting = directions.factor, 1.0 / memory
    directions.leverage = leverage = project(factor, directions.reversed_x)
    # One wild sample may at most double what is known.
    absorb(factor, max(1.0 / weight, leverage if leverage < math.inf else 0.0))
    f, D = factor.f, factor.D
    for j in range(D.size):
        if D[j] == math.inf:
            continue
        share = min(f[j] * f[j] * directions.scale[j], 4.0)
        recent = directions.recent_power[j]
        recent = max(recent + (share - recent) * (1.0 / _RECENT), _FAINT)
        excitation = min(recent * (1.0 / _ACTIVE), 1.0) if recent > _FAINT else 0.0
        ageing = max(excitation, _FAINT_AGEING) if recent > _FAINT else 0.0
        D[j] *= 1.0 + forgetting * ageing
        directions.count[j] += ageing * (1.0 - forgetting * directions.count[j])
        directions.scale[j] = D[j] * directions.count[j]
        directions.recent_power[j], directions.excitation[j] = recent, excitation


@kernel
def move_along(directions: Directions, j: int, distance: float, theta: Vector) -> None:
    """Add a multiple of direction j to the parameters."""
    last = theta.size - 1
    for i in range(j + 1):
        theta[last - i] += distance * directions.factor.Ut[j, i]


@kernel
def split(directions: Directions, move: Vector, distances: Vector) -> None:
    """Express a move of the parameters as a distance along each direction."""
    last = move.size - 1
    for j in range(move.size):
        distances[j] = move[last - j]
    for j in range(last, 0, -1):
        distance = distances[j]
        for i in range(j):
            distances[i] -= distance * directions.factor.Ut[j, i]
