"""Latent regression: β = Σxx⁻¹ Σxy."""

from functools import cached_property, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from sgcjax._messages import listing
from sgcjax.analysis.cautions import announce, block_cautions, describe_fit
from sgcjax.analysis.delta import Delta
from sgcjax.analysis.results import critical_value
from sgcjax.analysis.roles import ByOutcome
from sgcjax.estimate.fitted import Block, Estimate

_MOST_INFLATION = 10


def coefficients(matrix: Array, inverse: Array) -> Array:
    """Each outcome's coefficients, then each one's R². The outcomes come first in `matrix`.

    `inverse` is that of the predictors' block at the estimate. Solving with it, where
    `jnp.linalg.solve` would load LAPACK, takes a third of a second off a first regression.
    """
    outcomes = len(matrix) - len(inverse)
    among, cross = matrix[outcomes:, outcomes:], matrix[outcomes:, :outcomes]
    beta = lax.custom_linear_solve(
        lambda x: among @ x, cross, lambda _, right: inverse @ right, symmetric=True
    )
    return jnp.concatenate([beta.T.ravel(), jnp.sum(beta * cross, axis=0)])


class Regression(ByOutcome):
    """A regression on the latent scale.

    With one outcome, estimates are Series by predictor and R² is a number. With a list, they are
    predictors × outcomes and R² is a Series, while `cov` and `conf_int` are by (outcome, term).
    """

    def __init__(
        self, estimate: Estimate, outcome: Any, predictors: Any, variance: str, route: str
    ) -> None:
        self._block = block = estimate.block(self._assign_roles(estimate, outcome, predictors))
        inverse = np.linalg.inv(block.matrix[len(self._outcomes) :, len(self._outcomes) :])
        self._delta = partial(
            Delta,
            estimate,
            block.places,
            block.matrix,
            coefficients,
            inverse,
            withhold=block.projected or bool(block.flagged.any()),
            route=route,
        )
        self._variance = variance
        spread = self._delta(variance=variance)
        withheld = "The coefficients are unreliable; R², standard errors and p-values are withheld."
        notes = [
            *block_cautions(estimate, block, withheld),
            _collinearity(block, np.diag(inverse), self._terms),
        ]
        title = f"Latent regression of {listing(self._outcomes)}\n"
        title += describe_fit(estimate, block.places, variance)
        super().__init__(spread, self._index, title, announce(notes), slice(len(self._index)))

    @property
    def r2(self) -> Any:
        """The share of the outcome's latent variance explained; NaN if the block was projected."""
        return self._by_outcome(self._r2, "r2")

    @property
    def r2_se(self) -> Any:
        return self._by_outcome(self._r2_se, "r2_se")

    @property
    def r2_adjusted(self) -> Any:
        """R² less its upward bias, tr(Σxx Cov β). Like the usual adjusted R², it can be below 0."""
        return self._by_outcome(self._r2_adjusted, "r2_adjusted")

    def r2_conf_int(self, level: float = 0.95) -> Any:
        """`lower` and `upper` for the true R², centred on `r2_adjusted` and inside [0, 1)."""
        # On the scale of atanh(R²) the estimate is closer to normal near 1.
        centre = np.maximum(self._r2_adjusted, 0)
        half = critical_value(level, self._spread.df) * self._r2_se / (1 - self._r2**2)
        lower, upper = (np.tanh(np.arctanh(centre) + side * half).clip(0) for side in (-1, 1))
        limits = pd.DataFrame({"lower": lower, "upper": upper}, self._outcomes)
        return limits if self._several else limits.iloc[0]

    @property
    def _r2(self) -> np.ndarray:
        return np.where(self._block.projected, np.nan, self._spread.value[len(self._index) :])

    @property
    def _r2_se(self) -> np.ndarray:
        return np.sqrt(self._spread.variances[len(self._index) :])

    @cached_property
    def _r2_adjusted(self) -> np.ndarray:
        # The bias follows the true covariance, whichever one is reported.
        full = self._spread if self._variance == "full" else self._delta(variance="full")
        count, size = len(self._outcomes), len(self._terms)
        cov = full.cov[self._part, self._part].reshape(count, size, count, size)
        return self._r2 - np.einsum("aiaj,ij->a", cov, self._block.matrix[count:, count:])

    def _heading(self, level: float) -> list[str]:
        lines = super()._heading(level)
        limits = np.atleast_2d(self.r2_conf_int(level))
        for name, r2, adjusted, (lower, upper) in zip(
            self._outcomes, self._r2, self._r2_adjusted, limits, strict=True
        ):
            line = f"Latent R² of {listing([name])}: " if self._several else "Latent R²: "
            line += "withheld" if np.isnan(r2) else f"{r2:.4f}"
            if not np.isnan(adjusted):
                line += f", adjusted {adjusted:.4f}"
                line += f" ({100 * level:g}% interval {lower:.4f} to {upper:.4f})"
            lines.append(line)
        return lines


def _collinearity(block: Block, inflation: np.ndarray, terms: pd.Index) -> str | None:
    if block.projected:
        return None
    high = np.argsort(-inflation)[: np.count_nonzero(inflation > _MOST_INFLATION)]
    if not len(high):
        return None
    return (
        f"These predictors are nearly collinear with the others, with variance inflation factors "
        f"of up to {inflation.max():.0f}: {listing(terms[high])}. Their separate coefficients are "
        "unstable. Drop or merge some, test them together (wald), or use components (pcr)."
    )
