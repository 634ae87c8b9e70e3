"""Typed state that Python and compiled kernels share, and the kernels' compilation."""

from driftline.native.arena import Arena, span_of
from driftline.native.internals.lowering import (
    assume,
    call,
    call_on_rows,
    floats_at,
    on_stack,
    part_of,
)
from driftline.native.kernels import (
    UNBOUND,
    Hook,
    bind,
    entry,
    hook,
    kernel,
    subroutine,
    summing_kernel,
)
from driftline.native.relocation import Relocation
from driftline.native.state import (
    LANES,
    Bulky,
    Fixed,
    Integers,
    Matrix,
    Scratch,
    State,
    Vector,
    whole_quads,
)

__all__ = [
    "LANES",
    "UNBOUND",
    "Arena",
    "Bulky",
    "Fixed",
    "Hook",
    "Integers",
    "Matrix",
    "Relocation",
    "Scratch",
    "State",
    "Vector",
    "assume",
    "bind",
    "call",
    "call_on_rows",
    "entry",
    "floats_at",
    "hook",
    "kernel",
    "on_stack",
    "part_of",
    "span_of",
    "subroutine",
    "summing_kernel",
    "whole_quads",
]
