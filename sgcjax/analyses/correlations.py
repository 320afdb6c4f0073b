"""Inference for the correlations of pairs, plain or partial."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analyses.cautions import block_notes
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import Layout, PairLayout, labels, pair_index
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.analyses.roles import choose_columns
from sgcjax.core.linear import partial_correlations
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns
from sgcjax.data.table import Table
from sgcjax.estimators.fit import Fit
from sgcjax.uncertainty.distribution import Scale
from sgcjax.uncertainty.statistic import Statistic
from sgcjax.uncertainty.wald import WorkingModel

_ADJUSTMENTS = ("holm", "bonferroni", "fdr", "none")


@result_class
class Correlations(Estimates):
    """Correlations of every two of some columns.

    `estimate`, `se` and `pvalues` are square tables. `tidy`, `conf_int` and `cov` go pair by
    pair. Intervals and p-values use Fisher's z, so intervals stay inside (−1, 1).
    """

    def tidy(self, level: float = 0.95, *, adjust: str = "holm") -> pd.DataFrame:
        """A row for each pair.

        Args:
            adjust: how `pvalue_adjusted` allows for the number of pairs: "holm", "bonferroni",
                "fdr" (Benjamini and Hochberg) or "none".
        """
        table = super().tidy(level)
        return table.assign(pvalue_adjusted=_adjusted(table["pvalue"].to_numpy(), adjust))

    def _findings(self, level: float) -> list[str]:
        return ["Adjusted p-values are Holm's."]


def correlation_tests(fit: Fit, columns: Columns | None, variance: str) -> Correlations:
    chosen, uncertainty = (
        choose_columns(fit.table, columns),
        fit.uncertainty.with_variance(variance),
    )
    first, second = np.take(chosen, np.triu_indices(len(chosen), 1))
    distribution = uncertainty.of_pairs(first, second, fit.correlation[first, second])
    layout = PairLayout.of(labels(fit.names(chosen)))
    return Correlations(
        _parts={"correlation": Part(distribution, layout, Scale.FISHER_Z)},
        _origin=Origin.of("Latent correlations", fit, chosen, uncertainty),
        notes=tuple(uncertainty.cautions(chosen)),
    )


def listed_correlations(
    fit: Fit, pairs: Iterable[Columns] | None, variance: str, route: str
) -> Estimates:
    """The correlations of these pairs, or of all, whose covariance `route` reaches."""
    uncertainty, size = fit.uncertainty.with_variance(variance), len(fit.table.columns)
    first, second = np.triu_indices(size, 1) if pairs is None else _locate_pairs(fit.table, pairs)
    indices, within = np.unique([first, second], return_inverse=True)
    columns = indices.tolist()
    if route == "direct":
        distribution = uncertainty.of_pairs(first, second, fit.correlation[first, second])
        notes = uncertainty.cautions(columns)
    else:
        statistic = Statistic(_entries, tuple(within.reshape(2, -1))).by_route(route)
        block = fit.block(columns)
        unsound = block.projected or fit.any_flagged(columns)
        point = fit.point(columns, block.matrix)
        distribution = uncertainty.propagate(statistic, point, withhold=unsound)
        notes = block_notes(fit, block, "The covariance is withheld.")
    layout = Layout(pair_index(labels(fit.table.names), first, second))
    return Estimates(
        _parts={"correlation": Part(distribution, layout, Scale.FISHER_Z)},
        _origin=Origin.of("Latent correlations", fit, columns, uncertainty),
        notes=tuple(notes),
    )


def partial_correlation(fit: Fit, columns: Columns | None, variance: str) -> Correlations:
    uncertainty = fit.uncertainty.with_variance(variance)
    block = fit.block(choose_columns(fit.table, columns))
    point, n_others = fit.point(block.columns, block.matrix), len(block.columns) - 1
    distribution = uncertainty.propagate(
        Statistic(_partial, costly=False, n_predictors=n_others), point, withhold=block.projected
    )
    layout = PairLayout.of(labels(fit.names(block.columns)))
    working = WorkingModel(n_coefficients=len(block.columns))
    title = "Latent partial correlations, each given all the other columns"
    withheld = "The partial correlations are then meaningless, and are withheld."
    return Correlations(
        _parts={"partial_correlation": Part(distribution, layout, Scale.FISHER_Z, working)},
        _origin=Origin.of(title, fit, block.columns, uncertainty),
        notes=tuple(block_notes(fit, block, withheld, n_others)),
    )


def _entries(parameters: Parameters, first: Array, second: Array) -> Array:
    return jnp.asarray(parameters.correlation)[first, second]


def _partial(parameters: Parameters) -> Array:
    return partial_correlations(jnp.linalg.inv(parameters.correlation))


def _locate_pairs(table: Table, pairs: Iterable[Columns]) -> np.ndarray:
    found = [table.locate(pair, "pairs") for pair in pairs]
    if not found or any(len(pair) != 2 for pair in found):
        example = tuple(table.names[:2])
        raise InputError(f"pairs needs a list of pairs of names, such as [{example!r}].")
    repeated = pd.Index([frozenset(pair) for pair in found]).duplicated()
    if repeated.any():
        names = [table.names[index] for index in found[repeated.argmax()]]
        raise InputError(f"The pair {listing(names)} is repeated in pairs. Give each pair once.")
    return np.array(found).T


def _adjusted(pvalues: np.ndarray, method: str) -> np.ndarray:
    """The p-values, adjusted for the number of pairs that have one."""
    if method not in _ADJUSTMENTS:
        raise InputError(f"adjust={method!r} is unknown. Use one of {listing(_ADJUSTMENTS)}.")
    count = np.count_nonzero(~np.isnan(pvalues))
    rising, adjusted = np.argsort(pvalues)[:count], pvalues.copy()
    if method == "holm":
        adjusted[rising] = np.maximum.accumulate(pvalues[rising] * (count - np.arange(count)))
    elif method == "bonferroni":
        adjusted *= count
    elif method == "fdr":
        from scipy.stats import false_discovery_control

        adjusted[rising] = false_discovery_control(pvalues[rising])
    return np.minimum(adjusted, 1)
