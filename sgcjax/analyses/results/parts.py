"""The pieces that a result is made of: its labelled estimates, and where they came from."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sgcjax.analyses.results.headings import covariate_line, event_line, high_level_line
from sgcjax.analyses.results.layout import Layout, Shaped
from sgcjax.data.covariates import Covariates
from sgcjax.estimators.fit import Fit
from sgcjax.uncertainty.distribution import Distribution, Scale
from sgcjax.uncertainty.posterior import AT_POSTERIOR_MEAN, POSTERIOR
from sgcjax.uncertainty.sources import Uncertainty
from sgcjax.uncertainty.wald import WorkingModel


class Reorientation(NamedTuple):
    """A new order for a part's estimates, and the sign that each then takes."""

    indices: np.ndarray
    signs: np.ndarray

    @classmethod
    def of_signs(cls, signs: np.ndarray) -> "Reorientation":
        return cls(np.arange(len(signs)), signs)


@dataclass(frozen=True, eq=False)
class Part:
    """Estimates of one kind, such as a regression's coefficients or its R².

    `working` is what a joint test assumes of how they covary.
    """

    distribution: Distribution
    layout: Layout
    scale: Scale = Scale.PLAIN
    working: WorkingModel = field(default_factory=WorkingModel)

    @classmethod
    def split(cls, distribution: Distribution, **layouts: Layout) -> dict[str, Self]:
        """Parts by name, for a statistic that gives their estimates one after another."""
        ends = np.cumsum([0, *(len(layout.index) for layout in layouts.values())])
        return {
            name: cls(distribution.select(np.arange(start, end)), layout)
            for (name, layout), start, end in zip(layouts.items(), ends, ends[1:], strict=False)
        }

    @property
    def size(self) -> int:
        return len(self.layout.index)

    def value(self, name: str) -> Shaped:
        return self.layout.shaped(self.distribution.value, name)

    def se(self, name: str = "se") -> Shaped:
        return self.layout.shaped(self.distribution.se, name)

    def rescaled(self, factors: ArrayLike = 1.0, offsets: ArrayLike = 0.0) -> Self:
        """The part with each estimate multiplied by its factor, and then moved by its offset."""
        selected = self.distribution.select(np.arange(self.size), factors, offsets)
        return replace(self, distribution=selected)

    def reoriented(self, change: Reorientation | None) -> Self:
        """The part with its estimates reordered and signed, under the present labels."""
        return (
            self
            if change is None
            else replace(self, distribution=self.distribution.select(*change))
        )

    def positions_of(self, other: "Part") -> np.ndarray | None:
        """Where each of `other`'s estimates is in this part, or None if their labels differ."""
        own, wanted = self.layout.index, other.layout.index
        if own.equals(wanted):
            return np.arange(self.size)
        if len(own) != len(wanted) or not own.is_unique or set(own) != set(wanted):
            return None
        return own.get_indexer(wanted)


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a result came from, as its heading tells it.

    Attributes:
        fits: the fit that was analysed, or each of those that were combined.
        columns: the names of the columns that the analysis used.
        remarks: lines under the title that describe this one analysis.
        errors: a line on the rows behind the result and the source of its standard errors.
        estimand: what an estimate is, for the axis of a plot.
    """

    title: str
    fits: tuple[Fit, ...] = ()
    columns: tuple[Hashable, ...] = ()
    remarks: tuple[str, ...] = ()
    errors: str = ""
    estimand: str = "Estimate"

    @classmethod
    def of(
        cls,
        title: str,
        fit: Fit,
        columns: Sequence[int],
        uncertainty: Uncertainty | None = None,
        *,
        remarks: Sequence[str] = (),
        estimand: str = "Estimate",
        at_mean: bool = False,
    ) -> Self:
        """An analysis of one fit. Without `uncertainty`, the heading says nothing of errors.

        A posterior's estimates are always labelled as such. `at_mean` is as in `Statistic`.
        """
        if uncertainty is None and fit.uncertainty.labels_estimates:
            uncertainty = fit.uncertainty
        rows = fit.shared_rows[np.ix_(columns, columns)]
        low, high = rows.min(), rows.max()
        counted = f"Rows: {high:,}" if low == high else f"Rows per pair: {low:,} to {high:,}"
        errors = "" if uncertainty is None else f"{counted}. {uncertainty.describe()}"
        errors = errors.replace(POSTERIOR, AT_POSTERIOR_MEAN) if at_mean else errors
        return cls(title, (fit,), tuple(fit.names(columns)), tuple(remarks), errors, estimand)

    @property
    def covariates(self) -> Covariates | None:
        return self.fits[0].table.covariates if self.fits else None

    def context(self) -> list[str]:
        """Lines on the covariates, on the events of each time, and on which levels are high."""
        used = set(self.columns)
        columns = [own for fit in self.fits for own in fit.table.columns if own.name in used]
        given = dict.fromkeys(covariate_line(fit.table) for fit in self.fits)
        counted = [own for own in columns if own.censored] if len(self.fits) == 1 else []
        return [*given, *map(event_line, counted), high_level_line(columns)]
