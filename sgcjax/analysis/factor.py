"""Common factors, by least squares on the pairwise correlations weighted by their precision."""

from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analysis.cautions import announce, error_caution, flagged_note
from sgcjax.analysis.delta import Delta
from sgcjax.analysis.information import pair_variances, rowless_note
from sgcjax.analysis.latent import latent
from sgcjax.analysis.results import Estimates, Known, Printed, Summary, labels, summarize
from sgcjax.core.factor import fit_loadings, fit_nearby
from sgcjax.core.rotation import rotate, rotate_nearby
from sgcjax.data.options import check_count
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.kernels import run

# The bound of R's factanal.
LEAST_UNIQUENESS = 0.005
_ROTATIONS = ("varimax", "oblimin")
_FIT_STARTS, _ROTATION_STARTS = 6, 20


class _Solution(NamedTuple):
    loadings: np.ndarray
    correlation: np.ndarray
    weights: np.ndarray
    converged: bool


class Factors(Printed):
    """A factor model, Σ = Λ Φ Λᵀ + diag(uniquenesses).

    Factors are in order of the variance that they explain, each with its largest loading positive.

    Attributes:
        loadings: Λ, columns × factors; the pattern matrix under an oblique rotation.
        factor_correlation: Φ, which is the identity unless the rotation is oblique.
        uniquenesses: each column's share of latent variance that the factors leave.
        explained_share: each factor's share of the total latent variance.
        residuals: estimated less fitted correlations; NaN for a pair with no estimate.
        rmsr: the root mean square of the residuals off the diagonal.
        converged: whether the fit and the rotation both reached their tolerance.
        notes: the warnings that were issued for this result.
    """

    def __init__(self, estimate: Estimate, places: list[int], count: Any, rotation: Any) -> None:
        if not (rotation is None or (isinstance(rotation, str) and rotation in _ROTATIONS)):
            raise InputError(f"rotation={rotation!r} is unknown. Use 'varimax', 'oblimin' or None.")
        columns = labels([estimate.table.names[place] for place in places])
        seen = ~np.isnan(estimate.pairwise.correlation[np.ix_(places, places)])
        _check_identified(count, seen, columns)
        self._estimate, self._places, self._rotation = estimate, places, rotation
        self._matrix = estimate.completed(places)
        self._solution = solution = _solve(estimate, places, int(count), rotation)
        loadings, correlation, _, self.converged = solution

        names = pd.Index([f"F{number + 1}" for number in range(count)], name="factor")
        common = loadings @ correlation @ loadings.T
        residuals = np.where(seen, self._matrix - common, np.nan)
        np.fill_diagonal(residuals, 0)
        self.loadings = pd.DataFrame(loadings, columns, names, copy=True)
        self.factor_correlation = pd.DataFrame(correlation, names, names, copy=True)
        self.uniquenesses = pd.Series(1 - np.diag(common), columns, name="uniqueness")
        shares = _explained(loadings, correlation) / len(places)
        self.explained_share = pd.Series(shares, names, name="share")
        self.residuals = pd.DataFrame(residuals, columns, columns)
        self.rmsr = float(np.sqrt(np.nanmean(residuals[np.triu_indices(len(places), 1)] ** 2)))
        self._heywood = columns[1 - np.diag(common) < 1.01 * LEAST_UNIQUENESS]
        self.notes = announce(self._cautions())

    @property
    def loadings_se(self) -> pd.DataFrame:
        """Standard errors, which count the rotation; NaN where withheld."""
        se = self._errors.se.to_numpy().reshape(self.loadings.shape)
        return pd.DataFrame(se, self.loadings.index, self.loadings.columns)

    def scores(self, rows: Any) -> pd.DataFrame:
        """Each row's expected factor scores, given its cells in the factors' columns."""
        loadings, correlation, *_ = self._solution
        implied = loadings @ correlation @ loadings.T
        np.fill_diagonal(implied, 1)
        means = latent(self._estimate, rows, self._places)
        scores = means.to_numpy(float) @ np.linalg.solve(implied, loadings @ correlation)
        return pd.DataFrame(scores, means.index, self.loadings.columns)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each loading, with its standard error and interval."""
        return self._errors.tidy(level)

    def summary(self) -> Summary:
        """The loadings and uniquenesses, with the shares of variance and the fit."""
        shares = ", ".join(f"{name} {share:.1%}" for name, share in self.explained_share.items())
        size, count = self.loadings.shape
        heading = [
            f"Latent factors of {size} columns",
            f"Rotation: {self._rotation if count > 1 and self._rotation else 'none'}",
            f"Share of variance: {shares}",
            f"Root mean square residual: {self.rmsr:.4f}",
        ]
        if self._rotation == "oblimin" and count > 1:
            pairs = zip(*np.triu_indices(count, 1), strict=True)
            phi = self._solution.correlation
            shown = ", ".join(f"F{a + 1} with F{b + 1} {phi[a, b]:.2f}" for a, b in pairs)
            heading.append(f"Factor correlations: {shown}")
        table = self.loadings.assign(uniqueness=self.uniquenesses).rename_axis(columns=None)
        return summarize(heading, table.reset_index(names="column"), self.notes)

    @cached_property
    def _errors(self) -> Estimates:
        loadings, correlation, weights, converged = self._solution
        index = [self.loadings.index.rename("column"), self.loadings.columns]
        announce([error_caution(self._estimate, self._places)])
        if self._estimate.lacks_errors or len(self._heywood) or not converged:
            blank = Known(loadings.ravel(), np.broadcast_to(np.nan, (loadings.size,) * 2))
            return Estimates(blank, pd.MultiIndex.from_product(index), "Loadings")
        spread = Delta(
            self._estimate,
            self._places,
            self._matrix,
            _loadings,
            weights,
            loadings,
            correlation,
            static={"rotation": self._rotation},
            tolerant=True,
        )
        return Estimates(spread, pd.MultiIndex.from_product(index), "Loadings")

    def _cautions(self) -> list[str | None]:
        consequence = (
            "Each gets little weight, or none if unseen. A standard error is withheld where they "
            "could add more than 10% to it."
        )
        notes = [
            rowless_note(self._estimate),
            flagged_note(self._estimate, self._places, consequence),
        ]
        if len(self._heywood):
            notes.append(
                f"Heywood case: the uniqueness of {listing(self._heywood)} is at its bound of "
                f"{LEAST_UNIQUENESS}, so standard errors are withheld. Try fewer factors, or drop "
                "one of each pair of nearly copied columns."
            )
        if not self.converged:
            notes.append(
                "The factor model did not converge, so its loadings are rough and have no "
                "standard errors. Try fewer factors."
            )
        return notes


def _loadings(
    matrix: Array, weights: Array, loadings: Array, correlation: Array, *, rotation: str | None
) -> Array:
    """The fitted `loadings`, with their derivative in `matrix`."""
    root = jnp.linalg.cholesky(correlation)
    return rotate_nearby(fit_nearby(matrix, weights, loadings @ root), root.T, rotation)[0]


def _solve(estimate: Estimate, places: list[int], count: int, rotation: str | None) -> _Solution:
    matrix, weights = estimate.completed(places), 1 / pair_variances(estimate, places)
    rng = np.random.default_rng(0)
    values, vectors = np.linalg.eigh(matrix)
    starts = rng.normal(size=(_FIT_STARTS, len(places), count))
    starts[0] = vectors[:, -count:] * np.sqrt(np.abs(values[-count:]))
    starts *= 0.8 / np.maximum(np.linalg.norm(starts, axis=2, keepdims=True), 1)
    loadings, converged = run(fit_loadings, matrix, weights, starts, LEAST_UNIQUENESS)

    loadings, correlation = loadings @ np.linalg.svd(loadings.T @ loadings)[0], np.eye(count)
    if rotation is not None and count > 1:
        starts = np.linalg.qr(rng.normal(size=(_ROTATION_STARTS, count, count)))[0]
        loadings, correlation, rotated = run(rotate, loadings, starts, rotation=rotation)
        converged = converged and rotated

    if estimate.parent is None:
        order = np.argsort(-_explained(loadings, correlation))
        signs = np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(count)])[order]
    else:
        from scipy.optimize import linear_sum_assignment

        # A bootstrap replicate keeps the order and signs of the fit that it was drawn from.
        overlap = _solve(estimate.parent, places, count, rotation).loadings.T @ loadings
        order = linear_sum_assignment(np.abs(overlap), maximize=True)[1]
        signs = np.sign(overlap[np.arange(count), order])
    change = np.eye(count)[:, order] * np.where(signs < 0, -1, 1)
    return _Solution(loadings @ change, change.T @ correlation @ change, weights, bool(converged))


def _explained(loadings: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Each factor's part of the common variance, with what two share split between them."""
    return np.sum(loadings * (loadings @ correlation), axis=0)


def _check_identified(count: Any, seen: np.ndarray, columns: pd.Index) -> None:
    check_count(count, "n_factors")
    size, partners = len(seen), seen.sum(axis=1) - 1
    # Ledermann's bound: no more free loadings than there are correlations.
    counts = np.arange(1, size + 1)
    identified = size * counts - counts * (counts - 1) // 2 <= partners.sum() // 2
    most = min(int(identified.sum()), size - 2)
    if int(count) > most:
        remedy = f"Use at most {most}, or more columns." if most > 0 else "Use 3 columns or more."
        raise InputError(
            f"n_factors={count} is more than the correlations of {size} columns can identify. "
            f"{remedy}"
        )
    if (partners < count).any():
        raise InputError(
            f"{listing(columns[partners < count])} has fewer than {count} correlations with other "
            "columns, so its loadings cannot be found. Leave it out with columns=."
        )
