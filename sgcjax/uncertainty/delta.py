"""The delta method, which carries each row's influence through the Jacobian of a statistic."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol, Self

import numpy as np

from sgcjax._errors import InputError
from sgcjax._messages import Note, option
from sgcjax.core.parameters import Values
from sgcjax.data.table import Table
from sgcjax.runtime.blas import one_blas_thread
from sgcjax.runtime.kernels import Effort, meanwhile, run
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty.distribution import Distribution, Known, RowBlock, masked
from sgcjax.uncertainty.jacobians import Derivatives
from sgcjax.uncertainty.sandwich import Sandwich, at_least, sums_over_rows
from sgcjax.uncertainty.sources import check_variance
from sgcjax.uncertainty.statistic import Derivative, Point, Statistic
from sgcjax.uncertainty.thin_pairs import (
    BLIND_SD,
    TOLERATED_SHARE,
    degrees_of_freedom,
    pairs_without_errors,
    residual_df,
    small_sample_notes,
    thin_pair_notes,
)

# Up to this many estimates, their whole covariance costs no more than their variances.
_FEW_ESTIMATES = 350


class RowInfluence(Protocol):
    """Each row's influence on the parameters, which an estimator supplies to the delta method.

    Pairs of columns are given as two arrays of indices, and `variance` is "full" or "paper".
    """

    def prepare(self, first: np.ndarray, second: np.ndarray) -> None:
        """Start on the work that these pairs will need."""
        ...

    def variances(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray: ...

    def covariance(self, first: np.ndarray, second: np.ndarray, variance: str) -> np.ndarray:
        """A new array, which the caller may change."""
        ...

    def contributions(
        self, first: np.ndarray, second: np.ndarray, variance: str, n_outputs: int = 0
    ) -> Iterator[RowBlock]:
        """Rows' contributions to the correlations.

        A block has as many rows as the memory budget allows, for it or for `n_outputs` estimates.
        """
        ...

    def products(
        self, first: np.ndarray, second: np.ndarray, variance: str, jacobian: np.ndarray
    ) -> Iterator[tuple[int, Values]]:
        """Rows' contributions to `jacobian @ correlations`, in blocks.

        Each comes after the index of its first row. One that is on the main device is padded with
        zeros in both axes. There may be none if there are no pairs.
        """
        ...

    def margin_contributions(self, point: Point, jacobian: np.ndarray) -> np.ndarray:
        """All rows' contributions to `jacobian` times the scores and the slopes of `point`."""
        ...

    def model_root(self, point: Point, pairs: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """A root of the covariance that the model implies for `jacobian` times all the inputs."""
        ...


@dataclass(frozen=True, eq=False)
class DeltaMethod:
    """The uncertainty of a fit whose parameters are, to first order, sums over the rows.

    Attributes:
        shared_rows, flagged: for every two columns, the rows that have both, and whether their
            correlation cannot be relied on.
        has_model: whether the estimates maximise a likelihood. No variance is then below what its
            information implies, and a regression's allows for how many coefficients it has.
    """

    table: Table
    influence: RowInfluence
    shared_rows: np.ndarray
    flagged: np.ndarray
    resources: Resources
    variance: str = "full"
    deferred: ClassVar[bool] = False
    labels_estimates: ClassVar[bool] = False
    has_model: ClassVar[bool] = False

    def propagate(
        self,
        statistic: Statistic,
        point: Point,
        *,
        withhold: bool | np.ndarray = False,
        tolerant: bool = False,
    ) -> Distribution:
        if statistic.derivative is Derivative.NONE or np.all(withhold):
            return Known(point.value_of(statistic), df=degrees_of_freedom(self.table))
        return Linearized(self, statistic, point, withhold, tolerant)

    def of_pairs(self, first: np.ndarray, second: np.ndarray, value: np.ndarray) -> Distribution:
        return _Pairs(self, first, second, value)

    def with_variance(self, variance: str) -> Self:
        check_variance(variance)
        if variance == "paper" and self.table.adjusted:
            raise InputError(
                "The paper's variance has no covariates or censoring. Leave out "
                + option("variance", "paper")
                + "."
            )
        return replace(self, variance=variance)

    def describe(self) -> str:
        design = "" if self.table.design is None else ", design-based"
        df = degrees_of_freedom(self.table)
        freedom = "" if np.isinf(df) else f", {df:g} degrees of freedom"
        return f"Standard errors: {self._kind}{design}{freedom}."

    @property
    def _kind(self) -> str:
        return f"variance={self.variance!r}"

    def cautions(
        self, columns: Sequence[int], used: np.ndarray | bool = True, *, inverted: bool = False
    ) -> list[Note]:
        grid = np.ix_(columns, columns)
        rows, used = self.shared_rows[grid], used & ~self.flagged[grid]
        notes = thin_pair_notes(self.table, columns, rows, used)
        said = any(record.code == "few_rows" for record in notes)
        return notes if said else notes + small_sample_notes(rows, used, inverted=inverted)


class _FromRows(Distribution):
    """Estimates that depend on the correlations of the pairs `first` and `second`."""

    def __init__(self, method: DeltaMethod, first: np.ndarray, second: np.ndarray) -> None:
        self._method, self._first, self._second = method, first, second
        self._lacks_error = pairs_without_errors(method.table, method.flagged)[first, second]

    @property
    def df(self) -> np.ndarray:
        return np.full(len(self.value), degrees_of_freedom(self._method.table))

    @property
    def n_rows(self) -> float:
        shared = self._method.shared_rows
        rows = np.median(shared[self._first, self._second] if len(self._first) else np.diag(shared))
        weights = self._method.table.weights
        # Unequal weights count for fewer rows, by Kish's design effect.
        return float(rows if weights is None else rows * weights.sum() / (weights @ weights))

    @property
    def has_contributions(self) -> bool:
        return True

    @property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray, str]:
        return self._first, self._second, self._method.variance


class _Pairs(_FromRows):
    """The pairwise correlations themselves, whose Jacobian is the identity."""

    def __init__(
        self, method: DeltaMethod, first: np.ndarray, second: np.ndarray, value: np.ndarray
    ) -> None:
        super().__init__(method, first, second)
        self._value = value

    @property
    def value(self) -> np.ndarray:
        return self._value

    @cached_property
    def variances(self) -> np.ndarray:
        return masked(self._method.influence.variances(*self._pairs), ~self._lacks_error)

    @cached_property
    def covariance(self) -> np.ndarray:
        self._method.resources.check_covariance(len(self.value))
        # It can take nearly the whole budget, so it is masked in place.
        covariance = self._method.influence.covariance(*self._pairs)
        covariance[self._lacks_error] = covariance[:, self._lacks_error] = np.nan
        return covariance

    def contributions(self) -> Iterator[RowBlock]:
        return self._method.influence.contributions(*self._pairs)


class Linearized(_FromRows):
    """A statistic's distribution by the delta method.

    A variance is NaN if the estimate is withheld, depends on a flagged pair, or has no derivative.
    """

    def __init__(
        self,
        method: DeltaMethod,
        statistic: Statistic,
        point: Point,
        withhold: bool | np.ndarray,
        tolerant: bool,
    ) -> None:
        self._derivatives = Derivatives(statistic, point, method.resources)
        super().__init__(method, self._derivatives.first, self._derivatives.second)
        self._point, self._withheld, self._tolerant = point, np.asarray(withhold), tolerant
        # A regression's variance is multiplied by its rows over its residual degrees of freedom.
        self._residual_df, self._inflation = np.inf, 1.0
        if method.has_model and statistic.n_predictors is not None:
            rows = method.shared_rows[np.ix_(*[np.unique(point.columns)] * 2)]
            self._residual_df = df = residual_df(method.table, rows, statistic.n_predictors)
            self._inflation = float(np.median(rows) / df) if df >= 1 else np.nan

    @property
    def df(self) -> np.ndarray:
        return np.minimum(super().df, max(self._residual_df, 1))

    @cached_property
    def value(self) -> np.ndarray:
        if self._point.value is None and self._derivatives.in_forward_mode:
            # One kernel gives both the value and the Jacobian, which is nearly always wanted next.
            return self._forward[1]
        with self._method.resources.on_main_device():
            return self._point.value_of(self._derivatives.statistic)

    @cached_property
    def variances(self) -> np.ndarray:
        few = len(self.value) <= _FEW_ESTIMATES
        return np.diag(self.covariance) if few else self._sandwich(diagonal=True)

    @cached_property
    def covariance(self) -> np.ndarray:
        self._method.resources.check_covariance(len(self.value))
        return self._sandwich(diagonal=False)

    @cached_property
    def jacobian(self) -> np.ndarray | None:
        """Estimates × inputs, or None if it does not fit the memory budget."""
        if self._derivatives.in_forward_mode:
            return self._forward[0]
        if 8 * len(self.value) * self._derivatives.n_inputs > self._method.resources.memory // 4:
            return None
        # Reverse mode spreads one estimate's NaN, as at a repeated eigenvalue, to all the others.
        jacobian = self._derivatives.reverse(len(self.value))
        return jacobian if np.isfinite(jacobian).all() else None

    def contributions(self) -> Iterator[RowBlock]:
        influence, n_pairs = self._method.influence, len(self._first)
        n_margins = self._point.n_margin_inputs
        if self.jacobian is None:
            by_margin = influence.margin_contributions(self._point, np.eye(n_margins))
            for start, block in influence.contributions(*self._pairs, n_outputs=len(self.value)):
                inputs = np.vstack([block, by_margin[:, start : start + block.shape[1]]])
                yield start, self._derivatives.times(inputs)
            return
        size, n_rows = len(self.value), self._method.table.n_rows
        by_margin = np.broadcast_to(0.0, (size, n_rows))
        if n_margins:
            slopes = np.nan_to_num(self.jacobian[:, n_pairs:], posinf=0, neginf=0)
            by_margin = influence.margin_contributions(self._point, slopes)
        done = 0
        for start, products in self._through_pairs(self.jacobian):
            done = min(start + products.shape[1], n_rows)
            yield start, np.asarray(products)[:size, : done - start] + by_margin[:, start:done]
        if not done:
            yield 0, by_margin

    def detached(self) -> Distribution:
        method, value = self._method, self.value
        if self.jacobian is None:
            fits = method.resources.holds_covariance(len(value))
            covariance = self.covariance if fits else None
            variances = self.variances if covariance is None else np.diag(covariance)
            return Known(value, variances, covariance, self.df, self.n_rows)
        return _FixedJacobian(self)

    @cached_property
    def _forward(self) -> tuple[np.ndarray, np.ndarray]:
        if not self._derivatives.statistic.compiled:
            return self._derivatives.forward()
        # The influences are needed next, and another core can start on them meanwhile.
        influence = self._method.influence
        with meanwhile(
            lambda: influence.prepare(self._first, self._second), self._method.resources
        ):
            return self._derivatives.forward()

    def _sandwich(self, *, diagonal: bool) -> np.ndarray:
        result = self._from_pair_covariance(diagonal)
        if result is None:
            result = self._from_rows(diagonal)
        if self._method.has_model:
            result = at_least(result, self._model_root()) * self._inflation
        variances = result if diagonal else np.diag(result)
        allowed = TOLERATED_SHARE * variances if self._tolerant else 0
        kept = ~self._withheld & (self._unknown_variance() <= allowed) & np.isfinite(variances)
        if self.jacobian is not None:
            kept &= np.isfinite(self.jacobian).all(axis=1)
        return masked(result, kept)

    def _model_root(self) -> np.ndarray:
        influence, pairs = self._method.influence, np.array([self._first, self._second])
        if self.jacobian is not None:
            jacobian = np.nan_to_num(self.jacobian, posinf=0, neginf=0)
            return influence.model_root(self._point, pairs, jacobian)
        every = influence.model_root(self._point, pairs, np.eye(self._derivatives.n_inputs))
        return self._derivatives.times(every)

    def _from_rows(self, diagonal: bool) -> np.ndarray:
        size = len(self.value)
        sandwich = Sandwich(self._method.table.design, size, diagonal=diagonal)
        if self.jacobian is None or self._point.n_margin_inputs:
            with one_blas_thread() if size <= _FEW_ESTIMATES else nullcontext():
                for start, rows in self.contributions():
                    sandwich.add(rows, start)
            return sandwich.result()
        with self._method.resources.on_main_device():
            for start, block in self._through_pairs(self.jacobian):
                if isinstance(block, np.ndarray):
                    sandwich.add(block, start)
                    continue
                inputs = block, sandwich.grouping(start, block.shape[1])
                sandwich.add_sums(
                    run(sums_over_rows, *inputs, effort=Effort.LOOPS, diagonal=diagonal)
                )
        return sandwich.result()

    def _through_pairs(self, jacobian: np.ndarray) -> Iterator[tuple[int, Values]]:
        """The part of the rows' contributions that comes through the correlations."""
        jacobian = np.nan_to_num(jacobian[:, : len(self._first)], posinf=0, neginf=0)
        used = np.flatnonzero(jacobian.any(axis=0) & ~self._lacks_error)
        pairs = self._first[used], self._second[used], self._method.variance
        return self._method.influence.products(*pairs, jacobian[:, used])

    def _from_pair_covariance(self, diagonal: bool) -> np.ndarray | None:
        """J V Jᵀ, where there are so many estimates that forming and keeping V is cheaper."""
        if self.jacobian is None or self._point.n_margin_inputs or self._method.has_model:
            return None
        jacobian, (size, n_pairs) = self.jacobian, self.jacobian.shape
        fits = 8 * n_pairs**2 <= self._method.resources.memory // 8
        if not (fits and size > max(_FEW_ESTIMATES, n_pairs // 8)):
            return None
        weighted = jacobian @ self._method.influence.covariance(*self._pairs)
        return np.einsum("ij,ij->i", weighted, jacobian) if diagonal else weighted @ jacobian.T

    def _unknown_variance(self) -> np.ndarray:
        """What the pairs that have no standard error could add to each variance."""
        lacking, total = np.flatnonzero(self._lacks_error), np.zeros(len(self.value))
        if self.jacobian is not None:
            return BLIND_SD**2 * np.sum(self.jacobian[:, lacking] ** 2, axis=1)
        step, inputs = self._derivatives.tangents_at_once, np.arange(self._derivatives.n_inputs)
        for start in range(0, len(lacking), step):
            slopes = self._derivatives.times(
                1.0 * (inputs[:, None] == lacking[start : start + step])
            )
            total += BLIND_SD**2 * np.sum(slopes**2, axis=1)
        return total


class _FixedJacobian(Linearized):
    """A linearized statistic that holds its value and its Jacobian in place of its function."""

    def __init__(self, source: Linearized) -> None:
        _FromRows.__init__(self, source._method, source._first, source._second)
        self.value, self.jacobian = source.value, source.jacobian
        self._point, self._withheld = source._point, source._withheld
        self._tolerant, self._residual_df = source._tolerant, source._residual_df
        self._inflation = source._inflation
