"""Named arrays and numbers that kernels reach through one pointer.

A `State` subclass declares its fields as annotations. An `Arena` moves a tree of states into flat
memory and writes a table of addresses, which is what a kernel receives. Sizes are therefore data,
and no spec needs a compilation of its own.
"""

import struct
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import (
    Annotated,
    Any,
    ClassVar,
    Self,
    TypeVar,
    dataclass_transform,
    get_args,
    get_origin,
)

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Vector = Annotated[NDArray[np.float64], ("float64", 1)]
Matrix = Annotated[NDArray[np.float64], ("float64", 2)]
Integers = Annotated[NDArray[np.int64], ("int64", 1)]
Fixed = Annotated[T, "unsaved"]  # follows from the spec, so snapshots leave it out
Scratch = Annotated[T, "unsaved"]  # means nothing from one sample to the next
Bulky = Annotated[T, "bulky"]  # an array that snapshots hold, but checkpoints leave out

LANES = 4  # each array has room after it up to a multiple of this, for `quads`
_SCALARS = {float: "float64", int: "int64", bool: "int64"}
_FLOAT = struct.Struct("d")


def whole_quads(size: int) -> int:
    return -(-size // LANES) * LANES


@dataclass(frozen=True)
class Field:
    name: str
    slot: int  # where its address stands in the table; an array's shape follows
    saved: bool
    dtype: str = ""
    ndim: int = 0  # for states: 0 is one, 1 is a list
    is_flag: bool = False
    is_bulky: bool = False
    child: "Layout | None" = None

    @property
    def slots(self) -> int:
        return 1 + self.ndim

    @property
    def is_inline(self) -> bool:
        """A number that is never saved stands in the table itself, in place of its address."""
        return not (self.saved or self.ndim or self.child)


@dataclass(frozen=True)
class Layout:
    name: str
    fields: tuple[Field, ...]


def describe(name: str, annotation: Any, slot: int = 0) -> Field:
    base, *marks = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
    saved = "unsaved" not in marks
    if base in _SCALARS:
        return Field(name, slot, saved, _SCALARS[base], is_flag=base is bool)
    if get_origin(base) is list:
        return Field(name, slot, saved, ndim=1, child=get_args(base)[0].layout)
    if isinstance(base, type) and issubclass(base, State):
        return Field(name, slot, saved, child=base.layout)
    dtype, ndim = marks[0]
    return Field(name, slot, saved, dtype, ndim, is_bulky="bulky" in marks)


class Memory:
    """One block that holds the numbers of a tree of states, and then their tables."""

    __slots__ = ("base", "words")

    def __init__(self, size: int) -> None:
        self.words = array("q", [0]) * size
        self.base = self.words.buffer_info()[0]

    def slot(self, table: int, field: Field) -> int:
        return (table - self.base) // 8 + field.slot

    def start(self, table: int, field: Field) -> int:
        """Where in the block the field's numbers begin."""
        slot = self.slot(table, field)
        return slot if field.is_inline else (self.words[slot] - self.base) // 8

    def number(self, table: int, field: Field) -> Any:
        start = (table - self.base) // 8 + field.slot
        if field.saved:  # as `start`, whose calls would be most of the time
            start = (self.words[start] - self.base) // 8
        if field.dtype == "float64":
            return _FLOAT.unpack_from(self.words, 8 * start)[0]
        return self.words[start]

    def view(self, table: int, field: Field) -> NDArray[Any]:
        slot = self.slot(table, field)
        shape = self.words[slot + 1 : slot + field.slots].tolist()
        return np.ndarray(shape, field.dtype, self.words, 8 * self.start(table, field))

    def tables(self, table: int, field: Field) -> Sequence[int]:
        """Those of a list of states."""
        slot, start = self.slot(table, field), self.start(table, field)
        return self.words[start : start + self.words[slot + 1]]


class _Attribute:
    """Reads and writes a field in place. Views and inner states are made on demand, since thousands
    of trackers would otherwise spend more memory on them than on their numbers."""

    def __init__(self, field: Field) -> None:
        self._field = field

    def __get__(self, state: "State", owner: type) -> Any:
        field, memory = self._field, state._memory
        if memory is None:
            value = state._values[field.name]
            return value if field.child or field.ndim else value.item()
        if field.child is None:
            return (memory.view if field.ndim else memory.number)(state.address, field)
        kind = _STATES[field.child.name]
        if field.ndim:
            return [kind._at(memory, table) for table in memory.tables(state.address, field)]
        return kind._at(memory, memory.words[memory.slot(state.address, field)])

    def __set__(self, state: "State", value: Any) -> None:
        state._array(self._field)[...] = value


_STATES: dict[str, type["State"]] = {}  # by their layouts' names


@dataclass_transform(kw_only_default=True)
class State:
    """Fields may be float, int, bool, Vector, Matrix, Integers, a State or a list of one State.

    Each is part of snapshots and checkpoints unless marked `Fixed`, `Scratch` or `Bulky`.
    """

    layout: ClassVar[Layout]
    _defaults: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        fields: list[Field] = []
        for name, annotation in cls.__annotations__.items():
            fields.append(describe(name, annotation, sum(field.slots for field in fields)))
        cls.layout = Layout(f"{cls.__module__}.{cls.__name__}", tuple(fields))
        cls._defaults = {f.name: vars(cls)[f.name] for f in fields if f.name in vars(cls)}
        for field in fields:
            setattr(cls, field.name, _Attribute(field))
        _STATES[cls.layout.name] = cls

    def __init__(self, **values: Any) -> None:
        values = self._defaults | values
        self.address = 0  # of its table, once it is in an arena
        self._memory: Memory | None = None
        self._values: dict[str, Any] = {}  # until then
        for field in self.layout.fields:
            value = values.pop(field.name)
            if field.child is None:
                value = np.asarray(value, field.dtype)
                if value.ndim != field.ndim:
                    raise TypeError(f"{field.name} must have {field.ndim} dimensions")
            self._values[field.name] = value
        if values:
            raise TypeError(f"{self.layout.name} has no field {', '.join(values)}")

    @classmethod
    def sized(cls, size: int, **values: Any) -> Self:
        """Each vector that is not given is this many zeros."""
        vectors = (f.name for f in cls.layout.fields if f.ndim == 1 and f.child is None)
        return cls(**dict.fromkeys(vectors, np.zeros(size)) | values)

    @classmethod
    def _at(cls, memory: Memory, table: int) -> Self:
        state = cls.__new__(cls)
        state.address, state._memory = table, memory
        return state

    @property
    def nbytes(self) -> int:
        return sum(
            state._array(field).nbytes
            for _, state, _ in self._tree()
            for field in state.layout.fields
            if field.child is None
        )

    def _array(self, field: Field) -> Any:
        if self._memory is None:
            return self._values[field.name]
        return self._memory.view(self.address, field)

    def _tree(self, path: str = "", saved: bool = True) -> Iterator[tuple[str, "State", bool]]:
        """This state and those within it, each with its path and whether it is saved."""
        yield path, self, saved
        for field in self.layout.fields:
            if field.child is not None:
                value, keep = getattr(self, field.name), saved and field.saved
                if field.ndim == 0:
                    yield from value._tree(f"{path}{field.name}.", keep)
                else:
                    for index, member in enumerate(value):
                        yield from member._tree(f"{path}{field.name}.{index}.", keep)
