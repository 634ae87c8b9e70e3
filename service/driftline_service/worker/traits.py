"""What follows from a tracker's spec alone, so that systems which are alike share it."""

from typing import NamedTuple, Self

from driftline import Tracker
from driftline_service import limits
from driftline_service.store.records import Layout
from driftline_service.system_spec import SystemSpec
from driftline_service.worker.estimates import Template, template_for
from driftline_service.worker.layouts import layout_of

# The Python objects around a tracker's arrays, and the records that wait to be thinned.
# A prototype's copies share most of them.
_OVERHEAD_BYTES, _COPY_OVERHEAD_BYTES = 20 * limits.KIB, 6 * limits.KIB
_SWEEP_COST = 20_000  # nanoseconds a sample; hundreds are swept at once, on the event loop


class Traits(NamedTuple):
    layout: Layout  # of its records, from the next checkpoint on
    template: Template | None  # of its estimates
    size: int  # bytes in the cache
    cost: float  # rough nanoseconds a sample, with its derived quantities
    suits_sweeps: bool

    @classmethod
    def of(cls, spec: SystemSpec, tracker: Tracker, *, for_copies: bool = False) -> Self:
        layout, template = layout_of(spec, tracker), template_for(tracker)
        cost = tracker.cost + len(spec.derived_names) * (50 + len(spec.parameter_names) ** 2)
        suits_sweeps = bool(template) and not layout.has_output and cost < _SWEEP_COST
        size = tracker.state_bytes + (_COPY_OVERHEAD_BYTES if for_copies else _OVERHEAD_BYTES)
        return cls(layout, template, size, cost, suits_sweeps)
