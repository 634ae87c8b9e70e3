"""Copies arenas that point into one another, for far less than it costs to build them."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from driftline.native.arena import Arena
from driftline.native.state import LANES, Integers, Memory, State, Vector


class Relocation:
    """Where some arenas hold addresses, and of what. It serves for all their copies too.

    An address is a whole number, outside the saved state, that points into one of the arenas.
    A copy is one block of memory, in which they lie end to end.
    """

    def __init__(self, arenas: Sequence[Arena]) -> None:
        self._starts = list(accumulate((arena.words.size for arena in arenas), initial=0))
        origins = sorted((arena.words.ctypes.data, k) for k, arena in enumerate(arenas))
        places, targets = [], []
        for arena, start in zip(arenas, self._starts, strict=False):
            candidates = arena.unsaved_integers()
            for place, word in zip(candidates, arena.words[candidates].tolist(), strict=True):
                origin, k = origins[bisect_right(origins, (word, len(arenas))) - 1]
                if 0 <= word - origin <= arenas[k].words.nbytes:
                    places.append(start + place)
                    targets.append(8 * self._starts[k] + word - origin)
        self._places, self._targets = np.array(places, np.intp), np.array(targets, np.int64)

        self._arenas = list(arenas)
        self._roots = {
            arena.root.address: 8 * start + arena.root.address - arena.words.ctypes.data
            for arena, start in zip(arenas, self._starts, strict=False)
        }
        self._saved = [
            slice(start, start + arena.saved.size)
            for arena, start in zip(arenas, self._starts, strict=False)
        ]

    def copy(self, pieces: Sequence[Integers]) -> Memory:
        """`pieces` are the words of such arenas, or the `words_in` a copy."""
        memory = Memory(LANES + self._starts[-1])
        words = np.concatenate(pieces, out=self.words_in(memory))
        words[self._places] = self._targets + (memory.base + 8 * _first(memory))
        return memory

    def words_in(self, copy: Memory) -> Integers:
        return np.ndarray(self._starts[-1], np.int64, copy.words, 8 * _first(copy))

    def saved_in(self, copy: Memory) -> list[Vector]:
        numbers = self.words_in(copy).view(np.float64)
        return [numbers[part] for part in self._saved]

    def arenas_in(self, copy: Memory) -> list[Arena]:
        places = zip(self._arenas, self._starts, strict=False)
        return [arena.at(copy, _first(copy) + start) for arena, start in places]

    def root_in(self, copy: Memory, root: State) -> State:
        """The counterpart of one original arena's root."""
        return root._at(copy, copy.base + 8 * _first(copy) + self._roots[root.address])


def _first(memory: Memory) -> int:
    """So that no quad straddles a cache line."""
    return -memory.base // 8 % LANES
