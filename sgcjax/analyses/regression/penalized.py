"""Ridge and lasso regression on the latent scale, with the strength by cross-validation."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import Note, listing, note, option
from sgcjax.analyses.cautions import convergence_notes
from sgcjax.analyses.regression.outcomes import COEFFICIENT, Roles
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import PerOutcome
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.analyses.results.summary import SummaryTable
from sgcjax.core.lasso import lasso_path, ridge_path
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns
from sgcjax.estimators.fit import Block, Fit
from sgcjax.estimators.folds import FOLDS, folds
from sgcjax.estimators.notes import flagged_pair_notes, projection_notes
from sgcjax.estimators.pairs.status import Status
from sgcjax.runtime.kernels import run
from sgcjax.uncertainty.statistic import Derivative, Statistic

_SOLVERS = {"ridge": ridge_path, "lasso": lasso_path}
_N_STRENGTHS = 36


def _shrunk_coefficients(parameters: Parameters, strengths: Array, *, penalty: str) -> Array:
    """Each outcome's coefficients at its own strength. The outcomes come first in the matrix."""
    n_outcomes = len(strengths)
    predictors = jnp.asarray(parameters.correlation)[n_outcomes:]
    solutions = [
        _SOLVERS[penalty](predictors[:, n_outcomes:], predictors[:, outcome], strength[None])
        for outcome, strength in enumerate(strengths)
    ]
    return jnp.concatenate([jnp.where(done[0], path[0], jnp.nan) for path, done in solutions])


@result_class
class PenalizedRegression(Estimates):
    """Shrunk coefficients. Their bias is unknown, so standard errors and p-values are NaN.

    With a list of outcomes, estimates are predictors × outcomes and each has its own strength.

    Attributes:
        penalty: "ridge" or "lasso".
        converged: whether the coefficients reached their tolerance.
    """

    penalty: str
    converged: bool
    _roles: Roles
    _strengths: np.ndarray
    _held_out_r2: np.ndarray
    _path: pd.DataFrame

    @property
    def strength(self) -> PerOutcome:
        """The weight of the penalty, as given or as chosen."""
        return self._roles.by_outcome("strength").shaped(self._strengths, "strength")

    @property
    def r2_cv(self) -> PerOutcome:
        """The latent R² on held-out rows at the chosen strength.

        It is NaN if the strength was given, or if the coefficients rest on a flagged pair.
        """
        return self._roles.by_outcome("r2_cv").shaped(self._held_out_r2, "r2_cv")

    @property
    def path(self) -> pd.DataFrame:
        """outcome, strength, r2_cv and its se for each strength tried; empty if it was given."""
        return self._path.copy()

    def _findings(self, level: float) -> list[str]:
        lines = []
        for name, strength, r2 in zip(
            self._roles.outcomes, self._strengths, self._held_out_r2, strict=True
        ):
            line = f"Strength for {listing([name])}" if self._roles.several else "Strength"
            line += f": {strength:.4g}"
            line += f", by {FOLDS}-fold cross-validation" if len(self._path) else ""
            lines.append(line if np.isnan(r2) else f"{line}, with a held-out R² of {r2:.4f}")
        if self._main.distribution.has_errors:
            return [*lines, "Shrunk coefficients are biased, and their intervals ignore the bias."]
        lines.append("Shrunk coefficients are biased, and have no standard errors.")
        zeros = np.count_nonzero(self._main.distribution.value == 0)
        return [*lines, f"Left out as zero: {zeros:,}."] if zeros else lines

    def _tables(self, level: float) -> list[SummaryTable]:
        if self._main.distribution.has_errors:
            return super()._tables(level)
        table = self.tidy(level)
        return [SummaryTable(table, table.loc[table["estimate"] != 0, :"estimate"])]

    def _details(self) -> dict[str, object]:
        return {"strength": self.strength, "r2_cv": self.r2_cv, "converged": self.converged}

    def _specification(self) -> list[object]:
        return list(self._roles.outcomes)

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        return replace(
            self,
            converged=all(one.converged for one in results),
            _strengths=np.mean([one._strengths for one in results], axis=0),
            _held_out_r2=np.mean([one._held_out_r2 for one in results], axis=0),
            _path=pd.concat([one._path for one in results], ignore_index=True),
        )


def penalized(
    fit: Fit, outcome: Columns, predictors: Columns | None, penalty: str, strength: float | None
) -> PenalizedRegression:
    _check_penalty(penalty, strength)
    roles = Roles.of(fit.table, outcome, predictors)
    block, n_outcomes = fit.block(roles.columns), len(roles.outcomes)
    splits = folds(fit, roles.columns) if strength is None else []

    path: list[tuple[Hashable, float, float, float]] = []
    strengths, held_out_r2 = np.full((2, n_outcomes), np.nan)
    coefficients, converged = [], True
    for position, name in enumerate(roles.outcomes):
        if strength is None:
            tried = _strengths_to_try(block, position, n_outcomes, penalty)
            mean, se = _cross_validate(splits, position, n_outcomes, penalty, tried)
            path += zip([name] * len(tried), tried, mean, se, strict=True)
            strengths[position], held_out_r2[position] = tried[mean.argmax()], mean.max()
        else:
            strengths[position] = strength
        found, done = _solve(block.matrix, position, n_outcomes, penalty, strengths[[position]])
        coefficients.append(found[0])
        converged &= bool(done[0])
        # A flagged pair is as extreme in every fold, so no fold can show it to be noise.
        used = [position, *(n_outcomes + np.flatnonzero(found[0]))]
        if (
            strength is None
            and (
                fit.pairwise.status[np.ix_(*[np.take(roles.columns, used)] * 2)] != Status.OK
            ).any()
        ):
            held_out_r2[position] = np.nan

    statistic = Statistic(
        _shrunk_coefficients, (strengths,), (("penalty", penalty),), Derivative.NONE, at_mean=True
    )
    point = fit.point(roles.columns, block.matrix, np.concatenate(coefficients))
    title = f"Latent {penalty} regression of {listing(roles.outcomes)}"
    return PenalizedRegression(
        _parts={"coef": Part(fit.uncertainty.propagate(statistic, point), roles.coefficients)},
        _origin=Origin.of(title, fit, roles.columns, estimand=COEFFICIENT, at_mean=True),
        notes=tuple(_notes(fit, block, converged)),
        penalty=penalty,
        converged=converged,
        _roles=roles,
        _strengths=strengths,
        _held_out_r2=held_out_r2,
        _path=pd.DataFrame(path, columns=["outcome", "strength", "r2_cv", "se"]),
    )


def _check_penalty(penalty: object, strength: object) -> None:
    if not isinstance(penalty, str) or penalty not in _SOLVERS:
        raise InputError(
            f"penalty={penalty!r} is unknown. Use 'ridge' or 'lasso', and strength= for its weight."
        )
    is_number = isinstance(strength, Real) and not isinstance(strength, bool)
    if strength is not None and not (is_number and 0 <= strength < np.inf):  # type: ignore[operator]
        raise InputError(
            option("strength", strength)
            + " is not a finite number of at least 0. Leave it out to have it chosen by "
            "cross-validation."
        )


def _solve(
    matrix: np.ndarray, outcome: int, n_outcomes: int, penalty: str, strengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One outcome's coefficients at each strength. The outcomes come first in `matrix`."""
    predictors = matrix[n_outcomes:]
    return run(_SOLVERS[penalty], predictors[:, n_outcomes:], predictors[:, outcome], strengths)


def _strengths_to_try(block: Block, outcome: int, n_outcomes: int, penalty: str) -> np.ndarray:
    if penalty == "ridge":
        return np.geomspace(1e3, 1e-4, _N_STRENGTHS)
    # The lasso starts just above the strength at which every coefficient is 0. It stops sooner
    # for a nearly singular matrix, which a weak penalty fits exactly and slowly.
    largest = 1.001 * np.abs(block.matrix[n_outcomes:, outcome]).max()
    return largest * np.geomspace(1, 1e-2 if block.projected else 1e-3, _N_STRENGTHS)


def _cross_validate(
    splits: list[tuple[np.ndarray, np.ndarray]],
    outcome: int,
    n_outcomes: int,
    penalty: str,
    strengths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean over folds of 1 − E(y − βᵀx)² on the held-out rows, and its standard error."""
    scores = []
    for training, held_out in splits:
        path, _ = _solve(training, outcome, n_outcomes, penalty, strengths)
        predictors = held_out[n_outcomes:]
        explained = 2 * predictors[:, outcome] - path @ predictors[:, n_outcomes:]
        scores.append(np.sum(path * explained, axis=1))
    return np.mean(scores, axis=0), np.std(scores, axis=0, ddof=1) / np.sqrt(len(scores))


def _notes(fit: Fit, block: Block, converged: bool) -> list[Note]:
    if_flagged = "Their coefficients are unreliable, and r2_cv is withheld if it depends on them."
    if_projected = (
        "That is usual with many predictors, but the coefficients are then unreliable at a "
        "strength near 0."
    )
    notes = flagged_pair_notes(fit, block.columns, if_flagged)
    notes += projection_notes(fit, block, if_projected) + convergence_notes(fit, block.columns)
    if not converged:
        text = "The coefficients did not converge. Give a larger strength."
        notes.append(note("not_converged", text))
    return notes
