"""The delta method: the one place where a statistic of Σ gets its covariance.

An analysis writes its statistic as a JAX function of the correlation matrix, and `Delta` pushes
each row's influence on the correlations through that function's Jacobian.
"""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
from jax import Array

from sgcjax._errors import InputError
from sgcjax.analysis.jacobians import Linearization, Statistic
from sgcjax.core.matrix_log import from_matrix_log, to_matrix_log
from sgcjax.estimate.blas import one_blas_thread
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.influence import check_variance
from sgcjax.estimate.kernels import meanwhile
from sgcjax.estimate.variance import Scatter

# A flagged pair is given this standard deviation, about that of a blind guess, and may then add
# this share to a variance (10% to a standard error) before a tolerant analysis withholds it.
BLIND_SD, TOLERATED_SHARE = 0.5, 0.21
# Up to this many statistics, their whole covariance costs no more than their variances.
_FEW_STATISTICS = 350


class Delta:
    """The value of `statistic(matrices, *arguments, **static)`, flattened, and its covariance.

    Variances are worked out when first asked for. They are NaN for a statistic that depends on a
    flagged pair or is not differentiable, and for all if the fit has no standard errors.

    Args:
        places: the columns of the matrix, or a stack of such lists for a stack of matrices.
        matrices: the correlations at which the statistic is evaluated.
        statistic: a module-level function, so that its compiled form is reused.
        withhold: statistics that get no standard error, for the caller's own reasons.
        tolerant: keep a standard error that flagged pairs could barely change.
        extra: rows' contributions (parameters × rows) to the first of `arguments`, when that is
            a vector of estimates too, such as shares of a margin.
        route: "matrix_log" goes through γ = vecl(log Σ) and back, as the paper does.
    """

    def __init__(
        self,
        estimate: Estimate,
        places: Sequence[int] | np.ndarray,
        matrices: np.ndarray,
        statistic: Statistic,
        *arguments: Any,
        variance: str = "full",
        static: dict[str, Hashable] | None = None,
        withhold: bool | np.ndarray = False,
        tolerant: bool = False,
        extra: np.ndarray | None = None,
        route: str = "direct",
        eager: bool = False,
    ) -> None:
        check_variance(variance)
        if route not in ("direct", "matrix_log"):
            raise InputError(f"route={route!r} is unknown. Use 'direct' or 'matrix_log'.")
        self.estimate, self.df = estimate, estimate.df
        self._variance, self._extra, self._tolerant = variance, extra, tolerant
        self._withhold = np.asarray(withhold) | (estimate.lacks_errors is not None)

        columns = np.asarray(places)
        first, second = np.broadcast_arrays(columns[..., :, None], columns[..., None, :])
        size = len(estimate.table.columns)
        keys = np.minimum(first, second) * size + np.maximum(first, second)
        distinct, layout = np.unique(np.where(first == second, size**2, keys), return_inverse=True)
        self._pairs = np.divmod(distinct[:-1], size)
        self._flagged = estimate.unsure[self._pairs]

        options = tuple((static or {}).items())
        if route == "matrix_log":
            statistic, options = _through_matrix_log, (("inner", statistic), *options)
        self._linear = Linearization(
            statistic,
            matrices,
            layout.reshape(keys.shape),
            len(self._flagged),
            arguments,
            options,
            0 if extra is None else len(extra),
            eager,
            estimate.resources.memory,
        )

    @cached_property
    def value(self) -> np.ndarray:
        # One kernel gives both the value and the Jacobian, which is nearly always wanted next.
        wanted = self.estimate.parent is None and not self._withhold.all()
        return self._forward[1] if wanted and self._fits_forward else self._linear.value()

    @cached_property
    def variances(self) -> np.ndarray:
        few = len(self.value) <= _FEW_STATISTICS
        return np.diag(self.cov) if few else self._scatter(diagonal=True)

    @cached_property
    def cov(self) -> np.ndarray:
        self.estimate.resources.check_covariance(len(self.value))
        return self._scatter(diagonal=False)

    def contributions(self) -> Iterator[tuple[int, np.ndarray]]:
        """Rows' contributions to the statistics: the first row's place, and statistics × rows."""
        influence, pairs = self.estimate.influence, self._linear.pairs
        numbers = influence.numbers(*self._pairs)
        if self._jacobian is None:
            for start, slab in influence.slabs(numbers, self._variance, outputs=len(self.value)):
                yield start, self._linear.push(np.vstack([slab, self._extra_rows(start, slab)]))
            return
        jacobian = np.where(np.isfinite(self._jacobian), self._jacobian, 0)
        used = np.flatnonzero(jacobian[:, :pairs].any(axis=0) & ~self._flagged)
        for start, slab in influence.slabs(numbers[used], self._variance, jacobian[:, used]):
            if self._extra is not None:
                slab += jacobian[:, pairs:] @ self._extra_rows(start, slab)
            yield start, slab

    def _extra_rows(self, start: int, slab: np.ndarray) -> np.ndarray:
        return slab[:0] if self._extra is None else self._extra[:, start : start + slab.shape[1]]

    @property
    def _fits_forward(self) -> bool:
        return self._linear.inputs <= self._linear.chunk

    @cached_property
    def _forward(self) -> tuple[np.ndarray, np.ndarray]:
        if self._linear.eager or self._withhold.all():
            return self._linear.forward()
        # The bridges' derivatives come next, and can be worked out on another core meanwhile.
        influence = self.estimate.influence
        numbers = influence.numbers(*self._pairs)
        with meanwhile(lambda: influence.differentiate(numbers), self.estimate.resources):
            return self._linear.forward()

    @cached_property
    def _jacobian(self) -> np.ndarray | None:
        if self._fits_forward:
            return self._forward[0]
        if 8 * len(self.value) * self._linear.inputs <= self.estimate.resources.memory // 4:
            # Reverse mode spreads one statistic's NaN, as at a repeated eigenvalue, to all.
            jacobian = self._linear.reverse(len(self.value))
            return jacobian if np.isfinite(jacobian).all() else None
        return None

    def _scatter(self, *, diagonal: bool) -> np.ndarray:
        size = len(self.value)
        if self._withhold.all():
            return np.full(size if diagonal else (size, size), np.nan)
        result = self._from_pair_covariance(diagonal)
        if result is None:
            scatter = Scatter(self.estimate.table.design, size, diagonal=diagonal)
            with one_blas_thread() if size <= _FEW_STATISTICS else nullcontext():
                for start, slab in self.contributions():
                    scatter.add(slab, start)
            result = scatter.result()
        variances = result if diagonal else np.diag(result)
        allowed = TOLERATED_SHARE * variances if self._tolerant else 0
        kept = ~self._withhold & (self._flagged_variance() <= allowed) & np.isfinite(variances)
        if self._jacobian is not None:
            kept &= np.isfinite(self._jacobian).all(axis=1)
        return np.where(kept if diagonal else kept[:, None] & kept, result, np.nan)

    def _from_pair_covariance(self, diagonal: bool) -> np.ndarray | None:
        """J V Jᵀ, where there are so many statistics that forming and keeping V is cheaper."""
        jacobian, influence = self._jacobian, self.estimate.influence
        if jacobian is None or self._extra is not None:
            return None
        size, pairs = jacobian.shape
        fits = 8 * pairs**2 <= self.estimate.resources.memory // 8
        if not (fits and size > max(_FEW_STATISTICS, pairs // 8)):
            return None
        weighted = jacobian @ influence.covariance(influence.numbers(*self._pairs), self._variance)
        return np.einsum("ij,ij->i", weighted, jacobian) if diagonal else weighted @ jacobian.T

    def _flagged_variance(self) -> np.ndarray:
        """What the flagged pairs could add to each variance."""
        flagged = np.flatnonzero(self._flagged)
        total = np.zeros(len(self.value))
        for start in range(0, len(flagged), self._linear.chunk):
            part = flagged[start : start + self._linear.chunk]
            if self._jacobian is None:
                slopes = self._linear.push(1.0 * (np.arange(self._linear.inputs)[:, None] == part))
            else:
                slopes = self._jacobian[:, part]
            total += BLIND_SD**2 * np.sum(slopes**2, axis=1)
        return total


def _through_matrix_log(matrix: Array, *arguments: Any, inner: Statistic, **static: Any) -> Array:
    return inner(from_matrix_log(to_matrix_log(matrix)), *arguments, **static)
