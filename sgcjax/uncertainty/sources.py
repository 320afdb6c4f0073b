"""What a fit's uncertainty must offer to the analyses, and the two simplest kinds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

import numpy as np

from sgcjax._errors import InputError
from sgcjax._messages import Note, note, option
from sgcjax.uncertainty.distribution import Distribution, Known
from sgcjax.uncertainty.statistic import Point, Statistic

NO_ROWS = note(
    "no_errors", "This model was saved without its rows, which standard errors need. Refit it."
)
NOT_AT_MODE = note(
    "no_errors", "This model was fitted by an earlier release, without standard errors. Refit it."
)


def check_variance(variance: str) -> None:
    if variance not in ("full", "paper"):
        raise InputError(f"variance={variance!r} is unknown. Use 'full' or 'paper'.")


def refuse_paper_variance(variance: str) -> None:
    check_variance(variance)
    if variance == "paper":
        raise InputError(
            "The paper's variance belongs to the rank fit. Leave out "
            + option("variance", "paper")
            + ", or fit with "
            + option("method", "rank")
            + "."
        )


class Uncertainty(Protocol):
    """A way to give any statistic of a fit's parameters its standard errors and intervals.

    Attributes:
        deferred: whether errors are unlikely to be read, so that an analysis should not work
            them out merely to check them.
        labels_estimates: whether `describe` says what the estimates are, and so is always shown.
    """

    deferred: ClassVar[bool]
    labels_estimates: ClassVar[bool]

    def propagate(
        self,
        statistic: Statistic,
        point: Point,
        *,
        withhold: bool | np.ndarray = False,
        tolerant: bool = False,
    ) -> Distribution:
        """The distribution of a statistic.

        Args:
            withhold: the estimates that get no standard error, for the analysis's own reasons.
            tolerant: keep a standard error that flagged pairs could barely change.
        """
        ...

    def of_pairs(self, first: np.ndarray, second: np.ndarray, value: np.ndarray) -> Distribution:
        """The distribution of these pairs' own correlations, whose estimates are `value`."""
        ...

    def with_variance(self, variance: str) -> Self:
        """The same uncertainty under a user's choice of "full" or "paper"."""
        ...

    def describe(self) -> str:
        """A sentence for the heading of a result."""
        ...

    def cautions(
        self, columns: Sequence[int], used: np.ndarray | bool = True, *, inverted: bool = False
    ) -> list[Note]:
        """Why errors for these columns are absent or doubtful.

        `used` marks the pairs in use, and `inverted` says that the analysis inverts their matrix.
        """
        ...


@dataclass(frozen=True)
class NoUncertainty:
    """Estimates alone, with the reason why they have no standard errors."""

    reason: Note
    deferred: ClassVar[bool] = False
    labels_estimates: ClassVar[bool] = False

    def propagate(
        self,
        statistic: Statistic,
        point: Point,
        *,
        withhold: bool | np.ndarray = False,
        tolerant: bool = False,
    ) -> Distribution:
        return Known(point.value_of(statistic))

    def of_pairs(self, first: np.ndarray, second: np.ndarray, value: np.ndarray) -> Distribution:
        return Known(value)

    def with_variance(self, variance: str) -> Self:
        check_variance(variance)
        return self

    def describe(self) -> str:
        return "No standard errors."

    def cautions(
        self, columns: Sequence[int], used: np.ndarray | bool = True, *, inverted: bool = False
    ) -> list[Note]:
        return [self.reason]


@dataclass(frozen=True)
class Deferred:
    """Another uncertainty, which is worked out only if it is read, and raises no cautions.

    A bootstrap gives this to its replicates, whose own standard errors are seldom wanted.
    """

    source: Uncertainty
    deferred: ClassVar[bool] = True
    labels_estimates: ClassVar[bool] = False

    def propagate(
        self,
        statistic: Statistic,
        point: Point,
        *,
        withhold: bool | np.ndarray = False,
        tolerant: bool = False,
    ) -> Distribution:
        evaluated = replace(point, value=point.value_of(statistic))
        return self.source.propagate(statistic, evaluated, withhold=withhold, tolerant=tolerant)

    def of_pairs(self, first: np.ndarray, second: np.ndarray, value: np.ndarray) -> Distribution:
        return self.source.of_pairs(first, second, value)

    def with_variance(self, variance: str) -> Self:
        return replace(self, source=self.source.with_variance(variance))

    def describe(self) -> str:
        return self.source.describe()

    def cautions(
        self, columns: Sequence[int], used: np.ndarray | bool = True, *, inverted: bool = False
    ) -> list[Note]:
        return []
