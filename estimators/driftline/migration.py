"""Fills a machine from the arrays of a snapshot whose parts have earlier versions.

An array that kept its name and shape is copied, and a new one keeps its starting value.
Of the estimators and detectors, only `auto` and `glr` have a second version, and they were other
methods in the first: the estimator takes over the estimate and its covariance, and the detector
learns what is usual from the equations that the loop has kept. Checkpoints are taken anew.
"""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from driftline.detectors.glr.detector import YOUTH
from driftline.detectors.glr.state import GLRState
from driftline.filters.auto.estimator import AutoState
from driftline.machine import Machine
from driftline.native import Arena, Vector, whole_quads

Arrays = dict[str, NDArray[Any]]

# Parts that a snapshot may lack, since they learn all that they need from the stream.
ADDED_PARTS = frozenset({"fit", "evenness"})


def saved_size(contents: list[list[Any]]) -> int:
    """The words that a part takes, padding included."""
    ends = (start + int(np.prod(shape)) for _, _, shape, start in contents)
    return whole_quads(max(ends, default=0))


def named_arrays(contents: list[list[Any]], words: Vector) -> Arrays:
    """Views of a part's words, as its header lists them."""
    return {
        name: words[start : start + int(np.prod(shape))].view(f"{kind}8").reshape(shape)
        for name, kind, shape, start in contents
    }


def migrate(machine: Machine, old: dict[str, Arrays]) -> None:
    """`old` holds the outdated parts. The others are already in place."""
    if "loop" in old:
        _shorten_ring(old["loop"], len(machine.loop.step.recent.y))
    for name, arrays in old.items():
        if name not in ("estimator", "detector", "rewind"):
            _copy_unchanged(arrays, machine.arenas[name])
    if "estimator" in old:
        _take_over_auto(machine, old["estimator"])
    if "detector" in old:
        _rehearse_detector(machine)
    if "rewind" in old:
        machine.drop_checkpoints()


def _copy_unchanged(old: Arrays, arena: Arena) -> None:
    for name, array in named_arrays(arena.contents(), arena.saved).items():
        if name in old and (old[name].shape, old[name].dtype) == (array.shape, array.dtype):
            array[...] = old[name]


def _shorten_ring(loop: Arrays, length: int) -> None:
    slots = np.arange(1 - length, 1) + loop["step.recent.newest"]
    for name, array in loop.items():
        if name.startswith("step.recent.") and array.ndim:
            loop[name] = array.take(slots, axis=0, mode="wrap")
    loop["step.recent.newest"] = np.array(length - 1, np.int64)


def _take_over_auto(machine: Machine, old: Arrays) -> None:
    """Keeps what means the same. Not the bank, which chose its speeds by one-step errors."""

    def rename(name: str) -> str:
        name = "belief." + name if name.startswith("factor.") else name
        return name.replace("whitener.", "directions.").replace(".pace", ".excitation")

    kept = {rename(name): array for name, array in old.items() if not name.startswith("bank.")}
    _copy_unchanged(kept | {"noise.weight": old["noise_samples"]}, machine.arenas["estimator"])
    auto, step = cast(AutoState, machine.estimator.state), machine.loop.step
    auto.belief.theta, auto.noise.variance = step.theta, step.noise_variance
    auto.variance = np.where(auto.directions.scale > 0.0, auto.directions.factor.D, 0.0)
    auto.relearning = 1


def _rehearse_detector(machine: Machine) -> None:
    """Show the new detector the equations that are kept. What it finds in them is past."""
    step, recent = machine.loop.step, machine.loop.step.recent
    stored, count, newest = machine.arenas["loop"].saved.copy(), recent.count, recent.newest
    x, y, theta, error, spread = recent.x, recent.y, recent.theta, recent.error, recent.spread
    for age in reversed(range(min(count, len(y)))):
        slot = (newest - age) % len(y)
        recent.newest, recent.count = slot, count - age
        step.x, step.y, step.theta = x[slot], y[slot], theta[slot]
        step.error, step.spread = error[slot], spread[slot]
        machine.call(machine.loop.watch)
        step.keep_former = step.returned = step.reopen = False
    machine.arenas["loop"].saved[:] = stored
    # Or it would pass over a large step as a young stream's first move.
    baseline = cast(GLRState, machine.arenas["detector"].root).baseline
    baseline.count = max(baseline.count, YOUTH if count >= YOUTH and baseline.count else 0)
