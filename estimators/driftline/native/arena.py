"""Lays a tree of states out in flat memory, with the tables of addresses that kernels receive."""

from array import array
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftline.native.state import LANES, Field, Integers, Memory, State, Vector, whole_quads


def _region(field: Field, in_saved_state: bool) -> int:
    if not (in_saved_state and field.saved):
        return 3 + (field.ndim == 0)
    return 0 if field.is_bulky else 1 + (field.ndim == 0)


def _room(value: NDArray[Any]) -> int:
    return whole_quads(value.size) if value.ndim else 1


class Arena:
    """Moves a tree of states into one block: saved arrays, saved numbers, the rest, the tables."""

    __slots__ = ("_bulky_size", "_first", "_memory", "_saved_size", "_size", "root")

    def __init__(self, root: State) -> None:
        self.root = root
        sizes, tables = [0] * 5, 0
        for _, state, saved in root._tree():
            for field in state.layout.fields:
                value = state._values[field.name]
                tables += field.slots
                if field.child is not None:
                    tables += len(value) if field.ndim else 0
                elif not field.is_inline:
                    sizes[_region(field, saved)] += _room(value)
        sizes = list(map(whole_quads, sizes))
        self._size = whole_quads(sum(sizes) + tables)
        self._memory = Memory(LANES + self._size)
        self._first = -self._memory.base // 8 % LANES  # so that no quad straddles a cache line
        self._bulky_size, self._saved_size = sizes[0], sum(sizes[:3])
        self._place(root, list(accumulate(sizes, initial=self._first)), saved=True)

    @property
    def nbytes(self) -> int:
        return 8 * self._size

    @property
    def words(self) -> Integers:
        return np.ndarray(self._size, np.int64, self._memory.words, 8 * self._first)

    @property
    def saved(self) -> Vector:
        return np.ndarray(self._saved_size, np.float64, self._memory.words, 8 * self._first)

    @property
    def checkpointed(self) -> Vector:
        return self.saved[self._bulky_size :]

    def contents(self) -> list[list[Any]]:
        """The name, type, shape and place of each array in `saved`."""
        return [
            [
                path + field.name,
                field.dtype[0],
                list(state._array(field).shape),
                self._memory.start(state.address, field) - self._first,
            ]
            for path, state, saved in self.root._tree()
            for field in state.layout.fields
            if saved and field.saved and field.child is None
        ]

    def unsaved_integers(self) -> list[int]:
        """The places in `words` that may hold an address."""
        memory, places = self._memory, list[int]()
        for _, state, saved in self.root._tree():
            for field in state.layout.fields:
                slot, start = memory.slot(state.address, field), memory.start(state.address, field)
                if not field.is_inline:
                    places.append(slot)
                if field.child is not None and field.ndim:
                    places += range(start, start + memory.words[slot + 1])
                elif field.dtype == "int64" and not (saved and field.saved):
                    places += range(start, start + state._array(field).size)
        return [place - self._first for place in places]

    def at(self, memory: Memory, first: int) -> "Arena":
        """A view of the copy that `Relocation` has put there."""
        copy = Arena.__new__(Arena)
        copy._memory, copy._first = memory, first
        copy._size, copy._saved_size = self._size, self._saved_size
        copy._bulky_size = self._bulky_size
        shift = memory.base - self._memory.base + 8 * (first - self._first)
        copy.root = self.root._at(memory, self.root.address + shift)
        return copy

    def _place(self, state: State, free: list[int], *, saved: bool) -> int:
        """`free` is where each region has room, and last where the tables have."""
        values, fields = state._values, state.layout.fields
        slots = {
            field.name: self._place_array(field, values[field.name], free, saved=saved)
            for field in fields
            if field.child is None
        }
        for field in fields:
            if field.child is not None:
                members = values[field.name] if field.ndim else [values[field.name]]
                tables = [self._place(each, free, saved=saved and field.saved) for each in members]
                slots[field.name] = (
                    [self._place_table(tables, free), len(tables)] if field.ndim else tables
                )
        table = [word for field in fields for word in slots[field.name]]
        state.address, state._memory = self._place_table(table, free), self._memory
        del state._values
        return state.address

    def _place_array(
        self, field: Field, value: NDArray[Any], free: list[int], *, saved: bool
    ) -> list[int]:
        if field.is_inline:
            return [value.view(np.int64).item()]
        region = _region(field, saved)
        start = free[region]
        free[region] += _room(value)
        np.ndarray(value.shape, value.dtype, self._memory.words, 8 * start)[...] = value
        return [self._memory.base + 8 * start, *value.shape]

    def _place_table(self, table: list[int], free: list[int]) -> int:
        start = free[-1]
        free[-1] += len(table)
        self._memory.words[start : free[-1]] = array("q", table)
        return self._memory.base + 8 * start


def span_of(vector: Vector) -> Integers:
    return np.array([vector.ctypes.data, vector.size], np.int64)
