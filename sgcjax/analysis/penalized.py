"""Ridge and lasso regression on the latent scale, with the strength by cross-validation."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analysis.cautions import announce, flagged_note, projection_note
from sgcjax.analysis.folds import FOLDS, folds
from sgcjax.analysis.results import Known, Summary, summarize
from sgcjax.analysis.roles import ByOutcome
from sgcjax.core.lasso import lasso_path, ridge_path
from sgcjax.estimate.fitted import Block, Estimate
from sgcjax.estimate.kernels import run

_SOLVERS = {"ridge": ridge_path, "lasso": lasso_path}
_STEPS = 36


def penalized(
    estimate: Estimate, outcome: Any, predictors: Any, penalty: Any, strength: Any
) -> "Penalized":
    """Check the arguments of `regress`, and fit."""
    if not isinstance(penalty, str) or penalty not in _SOLVERS:
        raise InputError(
            f"penalty={penalty!r} is unknown. Use 'ridge' or 'lasso', and strength= for its weight."
        )
    usable = isinstance(strength, Real) and not isinstance(strength, bool)
    if strength is not None and not (usable and 0 <= strength < np.inf):
        raise InputError(
            f"strength={strength!r} is not a finite number of at least 0. Leave it out to have "
            "it chosen by cross-validation."
        )
    return Penalized(estimate, outcome, predictors, penalty, strength)


class Penalized(ByOutcome):
    """Shrunk coefficients. Their bias is unknown, so standard errors and p-values are NaN.

    With a list of outcomes, estimates are predictors × outcomes and each has its own strength.

    Attributes:
        penalty: "ridge" or "lasso".
        strength: as given, or as chosen.
        r2_cv: the latent R² on held-out rows at the chosen strength; NaN if that was given, or
            if the coefficients rest on a flagged pair.
        path: outcome, strength, r2_cv and its se for each strength tried; empty if it was given.
        converged: whether the coefficients reached their tolerance.
    """

    def __init__(
        self, estimate: Estimate, outcome: Any, predictors: Any, penalty: str, strength: Any
    ) -> None:
        block = estimate.block(self._assign_roles(estimate, outcome, predictors))
        count = len(self._outcomes)
        splits = folds(estimate, block.places) if strength is None else []

        paths: list[tuple[Any, ...]] = []
        coefs, picks, self.converged = [], [], True
        for place, name in enumerate(self._outcomes):
            strengths, r2 = np.array([strength], float), np.nan
            if splits:
                strengths = _grid(block, place, count, penalty)
                mean, se = _cross_validate(splits, place, count, penalty, strengths)
                paths += zip([name] * _STEPS, strengths, mean, se, strict=True)
                best = np.argmax(mean)
                strengths, r2 = strengths[[best]], mean[best]
            coef, converged = _solve(block.matrix, place, count, penalty, strengths)
            coefs.append(coef[0])
            # A flagged pair is as extreme in every fold, so no fold can show it to be noise.
            used = [place, *(count + np.flatnonzero(coef[0]))]
            picks.append((strengths[0], np.nan if block.flagged[np.ix_(used, used)].any() else r2))
            self.converged &= bool(converged[0])

        self.penalty = penalty
        self.path = pd.DataFrame(paths, columns=["outcome", "strength", "r2_cv", "se"])
        chosen, held_out = np.array(picks).T
        self.strength = self._by_outcome(chosen, "strength")
        self.r2_cv = self._by_outcome(held_out, "r2_cv")
        lines = [f"Latent {penalty} regression of {listing(self._outcomes)}"]
        for name, (weight, r2) in zip(self._outcomes, picks, strict=True):
            lines.append(f"Strength{f' for {listing([name])}' * self._several}: {weight:.4g}")
            lines[-1] += f", by {FOLDS}-fold cross-validation" * bool(splits)
            lines[-1] += "" if np.isnan(r2) else f", with a held-out R² of {r2:.4f}"
        lines.append("Shrunk coefficients are biased, and have no standard errors.")

        value = np.concatenate(coefs)
        spread = Known(value, np.broadcast_to(np.nan, (len(value),) * 2))
        notes = announce(_cautions(estimate, block, self.converged))
        super().__init__(spread, self._index, "\n".join(lines), notes)

    def summary(self, level: float = 0.95) -> Summary:
        """The strength, and the coefficients that are not zero."""
        table = self._index.to_frame(index=False).assign(estimate=self._value)
        zeros = np.count_nonzero(self._value == 0)
        heading = [*self._heading(level), *[f"Left out as zero: {zeros:,}."] * bool(zeros)]
        return summarize(heading, table[self._value != 0], self.notes)


def _solve(
    matrix: np.ndarray, place: int, count: int, penalty: str, strengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The path for outcome `place`, of the `count` that come first in `matrix`."""
    return run(_SOLVERS[penalty], matrix[count:, count:], matrix[count:, place], strengths)


def _grid(block: Block, place: int, count: int, penalty: str) -> np.ndarray:
    if penalty == "ridge":
        return np.geomspace(1e3, 1e-4, _STEPS)
    # From just above the strength that zeroes every coefficient. A singular matrix is fitted
    # exactly, and slowly, long before the usual end.
    largest = 1.001 * np.abs(block.matrix[count:, place]).max()
    return largest * np.geomspace(1, 1e-2 if block.projected else 1e-3, _STEPS)


def _cross_validate(
    splits: list[tuple[np.ndarray, np.ndarray]],
    place: int,
    count: int,
    penalty: str,
    strengths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean over folds of 1 − E(y − βᵀx)² on the held-out rows, and its standard error."""
    scores = []
    for fitted, held in splits:
        path, _ = _solve(fitted, place, count, penalty, strengths)
        explained = 2 * held[count:, place] - path @ held[count:, count:]
        scores.append(np.sum(path * explained, axis=1))
    return np.mean(scores, axis=0), np.std(scores, axis=0, ddof=1) / np.sqrt(len(scores))


def _cautions(estimate: Estimate, block: Block, converged: bool) -> list[str | None]:
    consequence = "Their coefficients are unreliable, and r2_cv is withheld if it depends on them."
    notes = [flagged_note(estimate, block.places, consequence)]
    if block.projected:
        notes.append(
            f"{projection_note(estimate, block)} That is usual with many predictors, but the "
            "coefficients are then unreliable at a strength near 0."
        )
    if not converged:
        notes.append("The coefficients did not converge. Give a larger strength.")
    return notes
