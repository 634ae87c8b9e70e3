"""The equation-error model of a dynamic plant, and the orders that its relatives share."""

from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from driftline import limits
from driftline.models.base import ModelWithIntercept
from driftline.native import Fixed, Integers, State, Vector, hook, kernel
from driftline.parts import ModelParts, Problem
from driftline.step import Lags, Step, lagged

Order = Annotated[int, Field(ge=0)]


class Taps(State):
    """The lagged channels that make up the leading regressors."""

    channel: Fixed[Integers]
    lag: Fixed[Integers]

    @classmethod
    def of(cls, terms: list[tuple[int, int]]) -> Self:
        channel, lag = np.array(terms, np.int64).reshape(-1, 2).T
        return cls(channel=channel, lag=lag)


class DynamicModel(ModelWithIntercept):
    na: Order = Field(description="Past outputs")
    nb: Order | list[Order] = Field(default=0, description="Terms for each input")
    delay: Order | list[Order] = Field(default=1, description="The lag of each input's first term")

    def _for_each_input(self, value: int | list[int]) -> list[int]:
        return value if isinstance(value, list) else [value] * len(self.inputs)

    def _check(self) -> None:
        orders, delays = self._for_each_input(self.nb), self._for_each_input(self.delay)
        for name, values in ("nb", orders), ("delay", delays):
            if len(values) != len(self.inputs):
                raise ValueError(f"{name} has {len(values)} values for {len(self.inputs)} inputs")
        if 0 in orders:
            raise ValueError(f"nb must be at least 1 for input {self.inputs[orders.index(0)]!r}")
        limits.enforce("parameters", self.na + sum(orders), limits.PARAMETERS)
        limits.enforce("lag", self._depth(), limits.LAG)

    def _terms(self) -> list[tuple[int, int]]:
        """The channel and lag of each regressor, in the parameters' order."""
        terms = [(len(self.inputs), lag) for lag in range(1, self.na + 1)]
        orders, delays = self._for_each_input(self.nb), self._for_each_input(self.delay)
        for channel, (order, delay) in enumerate(zip(orders, delays, strict=True)):
            terms += [(channel, delay + extra) for extra in range(order)]
        return terms

    def _term_names(self) -> list[str]:
        channels = self.channels
        return [f"{channels[channel]}[{-lag}]" for channel, lag in self._terms()]

    def _depth(self) -> int:
        return max((lag for _, lag in self._terms()), default=0)

    def _dynamic_problem(self, sample_time: float | None, *, is_linear: bool) -> Problem:
        ends = list(accumulate(self._for_each_input(self.nb), initial=self.na))
        terms = tuple(range(a, b) for a, b in pairwise(ends) if b - a > 1)
        problem = self._zero_start(sample_time, is_linear=is_linear)
        return replace(problem, has_lags=True, channel_terms=terms)

    def _taps(self) -> Taps:
        return Taps.of(self._terms())


class ARX(DynamicModel):
    """y = a1 y[-1] + ... + b1 u[-delay] + ... + intercept + white noise."""

    kind: Literal["arx"] = "arx"

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self._with_intercept(self._term_names())

    def _problem(self, sample_time: float | None) -> Problem:
        return self._dynamic_problem(sample_time, is_linear=True)

    def _build(self, *, has_prior: bool) -> ModelParts:
        taps = self._taps()
        return ModelParts(
            state=taps,
            cost=len(taps.lag),
            depth=self._depth(),
            past_outputs=self.na,
            terms=self._terms(),
            linearise=_linearise,
        )


@kernel
def read_taps(taps: Taps, lags: Lags, x: Vector) -> None:
    """Fill x from the lags. Its last element is 1 unless a tap overwrites it."""
    x[x.size - 1] = 1.0
    for i in range(taps.lag.size):
        x[i] = lagged(lags, taps.channel[i], taps.lag[i])


@hook
def _linearise(taps: Taps, step: Step) -> None:
    read_taps(taps, step.lags, step.x)
