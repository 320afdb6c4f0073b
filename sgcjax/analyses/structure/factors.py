"""Common factors, by least squares on the pairwise correlations weighted by their precision."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from sgcjax._errors import InputError
from sgcjax._messages import Message, Note, listing, note, option
from sgcjax.analyses.cautions import ERRORS_WITHHELD
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import Layout, PairLayout, TableLayout, labelled_matrix, labels
from sgcjax.analyses.results.parts import Origin, Part, Reorientation
from sgcjax.analyses.results.summary import SummaryTable
from sgcjax.analyses.roles import choose_columns
from sgcjax.analyses.rows.latent import weighted_scores
from sgcjax.analyses.scales.goodness import TESTS_OF_FIT, Goodness
from sgcjax.analyses.scales.moments import Moments
from sgcjax.analyses.structure.orientation import incongruence_notes, overlaps
from sgcjax.analyses.tested import tested_gap_notes, tested_lines
from sgcjax.core.factor import fit_loadings, refit_loadings
from sgcjax.core.least_squares import Prediction
from sgcjax.core.parameters import Parameters, Values
from sgcjax.core.rotation import OBLIQUE, matching_factors, rotate, rotate_from
from sgcjax.data.aliases import Columns, TableLike
from sgcjax.data.options import check_count
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import flagged_pair_notes
from sgcjax.estimators.pairs.pairwise import square
from sgcjax.estimators.precision import pair_variances, precision_notes
from sgcjax.runtime.kernels import Effort, run
from sgcjax.uncertainty.statistic import Statistic

# The bound of R's factanal.
LEAST_UNIQUENESS = 0.005
_ROTATIONS = ("varimax", *OBLIQUE)
_FIT_STARTS, _ROTATION_STARTS = 6, 20
# A summary leaves smaller loadings blank.
_SMALL_LOADING = 0.3


class _Solution(NamedTuple):
    """The loadings Λ and the factors' correlations Φ, as JAX's arrays or NumPy's."""

    loadings: Values
    correlation: Values

    @property
    def explained(self) -> Values:
        """Each factor's part of the common variance, with what two share split between them."""
        return (self.loadings * (self.loadings @ self.correlation)).sum(axis=0)

    @property
    def uniquenesses(self) -> Values:
        return 1 - (self.loadings * (self.loadings @ self.correlation)).sum(axis=1)

    def reordered(self, order: Values, signs: Values) -> "_Solution":
        correlation = self.correlation[order][:, order] * signs[:, None] * signs[None, :]
        return _Solution(self.loadings[:, order] * signs[None, :], correlation)

    def estimates(self) -> list[Values]:
        """The values of a result's parts, in their order."""
        between = self.correlation[np.triu_indices(len(self.correlation), 1)]
        shares = self.explained / len(self.loadings)
        return [self.loadings.ravel(), between, self.uniquenesses, shares]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Unrotated:
    """The correlations ΛΛᵀ that some loadings imply, for the measures of fit."""

    size: int = field(metadata={"static": True})

    def __call__(self, parameters: Array) -> Prediction:
        loadings = parameters.reshape(self.size, -1)
        implied = (loadings @ loadings.T)[np.triu_indices(self.size, 1)]
        return Prediction(implied, jnp.empty(0), jnp.empty(0))


def _factor_estimates(
    parameters: Parameters, weights: Array, reference: _Solution, *, rotation: str | None
) -> Array:
    """The factor model that a search from `reference` reaches, with factors ordered like it."""
    matrix, root = jnp.asarray(parameters.correlation), jnp.linalg.cholesky(reference.correlation)
    unrotated, fitted = refit_loadings(matrix, weights, reference.loadings @ root, LEAST_UNIQUENESS)
    loadings, correlation, rotated = rotate_from(unrotated, root.T, rotation)
    order, signs = matching_factors(jnp.matmul(reference.loadings.T, lax.stop_gradient(loadings)))
    solution = _Solution(loadings, correlation).reordered(order, signs)
    return jnp.concatenate(solution.estimates()) * jnp.where(fitted & rotated, 1, jnp.nan)


@result_class
class Factors(Estimates):
    """A factor model, Σ = Λ Φ Λᵀ + diag(uniquenesses).

    Factors are in order of the variance that they explain, each with its largest loading positive.
    `estimate`, `se`, `cov`, `conf_int` and `tidy` are those of the loadings.

    Attributes:
        converged: whether the fit and the rotation both reached their tolerance.
    """

    converged: bool
    _rotation: str | None
    _residuals: np.ndarray
    _goodness: Goodness

    @property
    def loadings(self) -> pd.DataFrame:
        """Λ, columns × factors. Under an oblique rotation it is the pattern matrix."""
        return self.estimate

    @property
    def loadings_se(self) -> pd.DataFrame:
        """Standard errors, which count the rotation; NaN where withheld."""
        return self.se

    @property
    def factor_correlation(self) -> pd.DataFrame:
        """Φ, which is the identity unless the rotation is oblique."""
        return self._parts["factor_correlation"].value("estimate")

    @property
    def factor_correlation_se(self) -> pd.DataFrame:
        """Standard errors of Φ, which are 0 unless the rotation is oblique."""
        self._read_errors()
        return self._parts["factor_correlation"].se()

    @property
    def fit_measures(self) -> pd.Series:
        """χ², CFI, TLI, RMSEA and SRMR, as for `Model.sem`. They do not depend on the rotation."""
        return self._goodness.measures()

    @property
    def uniquenesses(self) -> pd.Series:
        """Each column's share of latent variance that the factors leave."""
        return self._parts["uniquenesses"].value("uniqueness").rename_axis(None)

    @property
    def explained_share(self) -> pd.Series:
        """Each factor's share of the total latent variance."""
        return self._parts["explained_share"].value("share")

    @property
    def residuals(self) -> pd.DataFrame:
        """Estimated less fitted correlations; NaN for a pair with no estimate."""
        return labelled_matrix(self._residuals, *[self.loadings.index] * 2)

    @property
    def rmsr(self) -> float:
        """The root mean square of the residuals off the diagonal."""
        pairs = np.triu_indices(len(self._residuals), 1)
        return float(np.sqrt(np.nanmean(self._residuals[pairs] ** 2)))

    def scores(self, rows: TableLike) -> pd.DataFrame:
        """Each row's expected factor scores, given its cells in the factors' columns."""
        loadings = self.loadings
        with_factors = loadings.to_numpy() @ self.factor_correlation.to_numpy()
        implied = with_factors @ loadings.to_numpy().T
        np.fill_diagonal(implied, 1)
        weights = labelled_matrix(np.linalg.solve(implied, with_factors), *loadings.axes)
        return weighted_scores(self._origin.fits, rows, weights)

    def _findings(self, level: float) -> list[str]:
        shares, between = self.explained_share, self._parts["factor_correlation"]
        lines = [
            f"Rotation: {self._rotation if len(shares) > 1 and self._rotation else 'none'}",
            f"Share of variance: {', '.join(f'{n} {share:.1%}' for n, share in shares.items())}",
            f"Root mean square residual: {self.rmsr:.4f}",
            *self._goodness.describe(),
        ]
        if self._is_oblique:
            pairs = zip(between.layout.index, between.distribution.value, strict=True)
            shown = ", ".join(f"{a} with {b} {value:.2f}" for (a, b), value in pairs)
            lines.append(f"Factor correlations: {shown}")
        return lines

    def _tables(self, level: float) -> list[SummaryTable]:
        table = self.loadings.assign(uniqueness=self.uniquenesses).rename_axis(columns=None)
        table = table.reset_index(names="column")
        sizes = self.loadings.abs().to_numpy()
        shown = table.astype(dict.fromkeys(self.loadings.columns, object))
        # A column's largest loading is always shown, so that no row is blank.
        small = (sizes < _SMALL_LOADING) & (sizes < sizes.max(axis=1, keepdims=True))
        shown[self.loadings.columns] = shown[self.loadings.columns].mask(small, "")
        shown = shown.iloc[np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1)))]
        caption = f"Loadings by factor, with a column's lesser ones blank below {_SMALL_LOADING}"
        tables = [SummaryTable(table, shown, caption)]
        if self._origin.errors:
            tables.append(SummaryTable.with_intervals(self.tidy(level), level, "Loadings"))
        if self._origin.errors and self._is_oblique:
            table = self.parts["factor_correlation"].tidy(level)
            tables.append(SummaryTable.with_intervals(table, level, "Factor correlations"))
        return tables

    @property
    def _is_oblique(self) -> bool:
        return self._rotation in OBLIQUE and len(self.explained_share) > 1

    def _details(self) -> dict[str, object]:
        names = ("explained_share", "factor_correlation", "rmsr", "converged")
        details = {name: getattr(self, name) for name in names}
        return details | {"fit_measures": self._goodness.quiet_measures()}

    def _specification(self) -> list[object]:
        return [self._rotation]

    def _reorientation(self, target: Estimates) -> dict[str, Reorientation]:
        own = self.loadings
        products = overlaps(own, target.loadings) if isinstance(target, Factors) else None
        if products is None or len(products) != own.shape[1]:
            return {}
        with self._origin.fits[0].resources.on_main_device():
            order, signs = run(matching_factors, products, effort=Effort.LEAST)
        first, second = np.triu_indices(len(order), 1)
        pair_numbers = square(np.arange(len(first)), len(order), 0)
        positions = np.arange(own.size).reshape(own.shape)[:, order].ravel()
        return {
            "loadings": Reorientation(positions, np.tile(signs, len(own))),
            "factor_correlation": Reorientation(
                pair_numbers[order[first], order[second]], signs[first] * signs[second]
            ),
            "explained_share": Reorientation(order, np.ones(len(order))),
        }

    def _mismatch_notes(self, target: Estimates) -> list[Note]:
        if not isinstance(target, Factors):
            return []
        return incongruence_notes(self.loadings, target.loadings, "Try fewer factors.")

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        return replace(
            self,
            converged=all(one.converged for one in results),
            _residuals=np.mean([one._residuals for one in results], axis=0),
            _goodness=Goodness.pooled([one._goodness for one in results]),
        )


def factor(fit: Fit, n_factors: int, columns: Columns | None, rotation: str | None) -> Factors:
    chosen = choose_columns(fit.table, columns)
    if not (rotation is None or (isinstance(rotation, str) and rotation in _ROTATIONS)):
        raise InputError(f"rotation={rotation!r} is unknown. Use {listing(_ROTATIONS)} or None.")
    names, unseen = labels(fit.names(chosen)), fit.unseen(chosen)
    _check_identified(n_factors, ~unseen, names)
    matrix, weights = fit.completed(chosen), 1 / pair_variances(fit, chosen)
    solution, converged = _solve(matrix, weights, int(n_factors), rotation)
    at_bound = names[np.asarray(solution.uniquenesses) < 1.01 * LEAST_UNIQUENESS]

    distribution = fit.uncertainty.propagate(
        Statistic(_factor_estimates, (weights, solution), (("rotation", rotation),)),
        fit.point(chosen, matrix, np.concatenate(solution.estimates())),
        withhold=len(at_bound) > 0 or not converged,
        tolerant=True,
    )
    factors = pd.Index([f"F{number + 1}" for number in range(n_factors)], name="factor")
    tested, closest = matrix, solution
    if fit.tested is not fit:
        tested = fit.tested.completed(chosen)
        closest = _solve(tested, weights, int(n_factors), None)[0]
    common = closest.loadings @ closest.correlation @ closest.loadings.T
    residuals = np.where(unseen, np.nan, tested - common)
    np.fill_diagonal(residuals, 0)
    pairs = np.triu_indices(len(chosen), 1)
    fault = "a uniqueness is at its bound" if len(at_bound) else ""
    goodness = Goodness(
        _Unrotated(len(chosen)),
        Moments.of_pairs(fit.tested, chosen, weights[pairs]),
        np.ravel(solution.loadings @ np.linalg.cholesky(solution.correlation)),
        residuals[pairs],
        fault if converged else "the model did not converge",
        tested_gap_notes(fit, chosen, TESTS_OF_FIT),
    )
    return Factors(
        _parts=Part.split(
            distribution,
            loadings=TableLayout.of(names, factors, ("column", "factor")),
            factor_correlation=PairLayout.of(factors),
            uniquenesses=Layout(names.rename("column")),
            explained_share=Layout(factors),
        ),
        _origin=Origin.of(
            f"Latent factors of {len(chosen)} columns",
            fit,
            chosen,
            remarks=tested_lines(fit, TESTS_OF_FIT),
            estimand="Loading",
        ),
        notes=tuple(_notes(fit, chosen, at_bound, converged)),
        converged=converged,
        _rotation=rotation,
        _residuals=residuals,
        _goodness=goodness,
        _error_notes=tuple(fit.uncertainty.cautions(chosen)),
    )


def _solve(
    matrix: np.ndarray, weights: np.ndarray, count: int, rotation: str | None
) -> tuple[_Solution, bool]:
    """The best solution from several starts, and whether its search converged."""
    rng = np.random.default_rng(0)
    values, vectors = np.linalg.eigh(matrix)
    starts = rng.normal(size=(_FIT_STARTS, len(matrix), count))
    starts[0] = vectors[:, -count:] * np.sqrt(np.abs(values[-count:]))
    starts *= 0.8 / np.maximum(np.linalg.norm(starts, axis=2, keepdims=True), 1)
    loadings, converged = run(fit_loadings, matrix, weights, starts, LEAST_UNIQUENESS)

    loadings, correlation = loadings @ np.linalg.svd(loadings.T @ loadings)[0], np.eye(count)
    if rotation is not None and count > 1:
        starts = np.linalg.qr(rng.normal(size=(_ROTATION_STARTS, count, count)))[0]
        loadings, correlation, rotated = run(rotate, loadings, starts, rotation=rotation)
        converged = converged and rotated

    solution = _Solution(loadings, correlation)
    order = np.argsort(-solution.explained)
    largest = loadings[np.abs(loadings).argmax(axis=0), np.arange(count)]
    return solution.reordered(order, np.where(largest[order] < 0, -1, 1)), bool(converged)


def _notes(fit: Fit, columns: list[int], at_bound: pd.Index, converged: bool) -> list[Note]:
    consequence = f"Each gets little weight, or none if unseen. {ERRORS_WITHHELD}"
    notes = [*precision_notes(fit), *flagged_pair_notes(fit, columns, consequence)]
    if len(at_bound):
        text = (
            f"Heywood case: the uniqueness of {listing(at_bound)} is at its bound of "
            f"{LEAST_UNIQUENESS}, so standard errors are withheld. Try fewer factors, or drop "
            "one of each pair of nearly copied columns."
        )
        notes.append(note("heywood", text, at_bound))
    if not converged:
        text = (
            "The factor model did not converge, so its loadings are rough and have no "
            "standard errors. Try fewer factors."
        )
        notes.append(note("not_converged", text))
    return notes


def _check_identified(count: int, seen: np.ndarray, columns: pd.Index) -> None:
    check_count(count, "n_factors")
    size, partners = len(seen), seen.sum(axis=1) - 1
    # Ledermann's bound: no more free loadings than there are correlations.
    counts = np.arange(1, size + 1)
    identified = size * counts - counts * (counts - 1) // 2 <= partners.sum() // 2
    most = min(int(identified.sum()), size - 2)
    if count > most:
        remedy = f"Use at most {most}, or more columns." if most > 0 else "Use 3 columns or more."
        raise InputError(
            option("n_factors", int(count), flag="--factors")
            + f" is more than the correlations of {size} columns can identify. {remedy}"
        )
    if (partners < count).any():
        raise InputError(
            f"{listing(columns[partners < count])} has fewer than {count} correlations with other "
            "columns, so its loadings cannot be found. Leave it out with "
            + Message("columns=.", "--drop.")
        )
