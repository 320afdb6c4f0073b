"""A statistic, and the parameters at which it is estimated."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax._errors import InputError
from sgcjax.core.matrix_log import from_matrix_log, to_matrix_log
from sgcjax.core.parameters import Parameters
from sgcjax.runtime.kernels import Effort, run

# In `Point.score_columns`, this marks a normal score that is known rather than estimated.
KNOWN_SCORE = -1
# This marks an entry that is no score, but the log of a factor on one row's weight, with the value
# 0. A statistic that averages over the rows has one for each row, and its derivatives in them give
# the sampling error of that average.
ROW_WEIGHT = -2


class Derivative(Enum):
    """How the delta method differentiates a statistic."""

    # By `jax.jacfwd`, as long as its tangents fit the memory budget.
    FORWARD = auto()
    # In reverse mode, because every tangent would carry large intermediate arrays.
    REVERSE = auto()
    # Not at all, because a penalty or a projection makes the statistic biased or not smooth.
    NONE = auto()


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Statistic:
    """`function(parameters, *arguments, **options)`, flattened to a vector.

    The function is pure JAX, and is right at any valid parameters, not only near the estimate. It
    is defined at the top level of a module, so that its compiled form is reused and it pickles.

    Attributes:
        arguments: arrays that stay fixed as the parameters vary, such as reference loadings.
        options: names and hashable values. Each distinct set is compiled separately.
        compiled: false for a user's function, which may branch on values or close over variables.
        costly: whether it searches or decomposes, so that it should not be run at every draw.
        at_mean: whether a posterior's estimate is its value at the mean parameters, because a mean
            of its draws would lose their zeros or their unit length.
        n_predictors: the modelled predictors in each of its regressions, if it has any.
    """

    function: Callable[..., Array] = field(metadata={"static": True})
    arguments: tuple[Any, ...] = ()
    options: tuple[tuple[str, Hashable], ...] = field(default=(), metadata={"static": True})
    derivative: Derivative = field(default=Derivative.FORWARD, metadata={"static": True})
    compiled: bool = field(default=True, metadata={"static": True})
    costly: bool = field(default=True, metadata={"static": True})
    at_mean: bool = field(default=False, metadata={"static": True})
    n_predictors: int | None = field(default=None, metadata={"static": True})

    def __call__(self, parameters: Parameters) -> Array:
        return jnp.ravel(self.function(parameters, *self.arguments, **dict(self.options)))

    def evaluate(self, parameters: Parameters) -> np.ndarray:
        """The statistic's value, in float64."""
        return self.apply(_evaluate, parameters, effort=Effort.LEAST)

    def apply(self, kernel: Callable[..., Any], *inputs: Any, effort: Effort) -> Any:
        """`kernel(statistic, *inputs)` as NumPy arrays, compiled if the statistic allows it."""
        if self.compiled:
            return run(kernel, self, *inputs, effort=effort)
        with jax.enable_x64():
            return jax.tree.map(np.asarray, kernel(self, *jax.tree.map(jnp.asarray, inputs)))

    def by_route(self, route: str) -> "Statistic":
        """The same statistic, reached directly or through γ = vecl(log Σ), as in the paper."""
        if route not in ("direct", "matrix_log"):
            raise InputError(f"route={route!r} is unknown. Use 'direct' or 'matrix_log'.")
        if route == "direct":
            return self
        return replace(self, function=_through_matrix_log, arguments=(self,), options=())


@dataclass(frozen=True, eq=False)
class Point:
    """The estimated parameters that a statistic takes.

    Attributes:
        columns: the table's indices of the matrix's columns, or a stack of lists of them.
        score_columns: the column of each of the parameters' `scores`, or else `KNOWN_SCORE` or
            `ROW_WEIGHT`.
        value: the statistic at these parameters, if the analysis has already worked it out.
    """

    columns: np.ndarray
    parameters: Parameters
    score_columns: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    value: np.ndarray | None = None

    @property
    def slope_columns(self) -> np.ndarray:
        """The distinct columns whose covariates' slopes the statistic takes."""
        return np.unique(self.columns)[: 0 if self.parameters.covariate_slopes is None else None]

    @property
    def n_margin_inputs(self) -> int:
        """How many scores and distinct slopes the statistic takes."""
        slopes = self.parameters.covariate_slopes
        n_terms = 0 if slopes is None else slopes.shape[-1]
        return len(self.score_columns) + len(self.slope_columns) * n_terms

    def scores_of(self, index: int) -> np.ndarray:
        """One column's finite scores."""
        scores = np.asarray(self.parameters.scores)
        return scores[(self.score_columns == index) & np.isfinite(scores)]

    def with_scores(self, scores: np.ndarray, score_columns: np.ndarray) -> "Point":
        """The point for a statistic that also depends on these normal scores."""
        parameters = self.parameters._replace(scores=scores)
        return replace(self, parameters=parameters, score_columns=score_columns)

    def value_of(self, statistic: Statistic) -> np.ndarray:
        return statistic.evaluate(self.parameters) if self.value is None else self.value


def _evaluate(statistic: Statistic, parameters: Parameters) -> Array:
    return statistic(parameters)


def _through_matrix_log(parameters: Parameters, statistic: Statistic) -> Array:
    correlation = from_matrix_log(to_matrix_log(parameters.correlation))
    return statistic(parameters._replace(correlation=correlation))
