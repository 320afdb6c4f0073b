"""Wald tests of whether a column's own regression bends in a linear covariate."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jax import Array

from sgcjax.core.probit import N_KNOTS, Cells, Probit, linear_terms
from sgcjax.data.covariates import Covariate, Covariates
from sgcjax.estimators.adjusted.columns import FirstStage
from sgcjax.estimators.fit import Fit
from sgcjax.runtime.kernels import Effort, run
from sgcjax.uncertainty.sandwich import Sandwich

# Harrell's quantiles for three knots.
_KNOT_SHARES = (0.1, 0.5, 0.9)
_FEWEST_ROWS = 20


def bend_tests(fit: Fit, columns: Sequence[int]) -> pd.DataFrame:
    """A row for each of these columns and each linear covariate in which it could bend.

    The rows are as those of `pair_tests`, with a covariate's position in `table.all_columns`.
    """
    table, covariates, rows = fit.table, fit.table.covariates, []
    columns = [index for index in columns if table.columns[index].counts.sum() >= _FEWEST_ROWS]
    weights = np.ones(table.n_rows) if table.weights is None else table.weights
    for at, variable in enumerate(covariates.variables if covariates and columns else ()):
        if covariates is None or variable.kind != "linear" or len(variable.column.values) < 3:
            continue
        widened = Covariates.of(
            [*covariates.variables, _bend(variable)],
            [*covariates.terms, (len(covariates.variables),)],
            weights * ~np.isnan(covariates.own_cells()).any(axis=1),
        )
        own = replace(table.select(columns), covariates=widened)
        stage = FirstStage.of(own, fit.resources)
        fits, last = stage.fits(own), N_KNOTS + len(widened.covariance) - 1
        for place in np.flatnonzero(fits.converged & ~fits.undetermined[:, -1]):
            cells, probit = jax.tree.map(lambda whole, place=place: whole[place], stage[:2])
            row = probit.inverse_hessian[last]
            moves = run(_influences, row, cells, probit, stage.design, effort=Effort.USUAL)
            sandwich = Sandwich(table.design, 1, diagonal=True)
            sandwich.add(moves[None, : table.n_rows])
            # The sandwich allows for a design, but its noise is not allowed to lower the variance.
            z = probit.parameters[last] / np.sqrt(max(sandwich.result()[0], row[last]))
            n_rows = cells.weights.sum() ** 2 / np.sum(cells.weights**2)
            rows.append((columns[place], len(table.columns) + at, z / np.sqrt(n_rows), z))
    tests = pd.DataFrame(rows, columns=[0, 1, "size", "statistic"])
    df = np.inf if table.design is None else table.design.df
    pvalue = 2 * scipy.special.stdtr(df, -np.abs(tests["statistic"].to_numpy(float)))
    return tests.assign(departure="curvature", place=1, pvalue=pvalue)


def _bend(variable: Covariate) -> Covariate:
    """The term that turns a line into a natural spline of three knots. It is convex."""
    column = variable.column
    shares = np.cumsum(column.counts) / column.counts.sum()
    codes = np.searchsorted(shares, _KNOT_SHARES)
    if len(set(codes)) < 3:
        codes = np.array([0, len(shares) // 2, len(shares) - 1])
    values = column.values.astype(float)
    curve = -Covariate(column, "spline", values[codes]).basis(values)[:, 0]
    return replace(variable, column=replace(column, name=object(), values=curve))


def _influences(row: Array, cells: Cells, probit: Probit, design: Array) -> Array:
    """Each row's influence on the parameter that has this `row` of the inverse Hessian."""
    return jnp.sum(linear_terms(row, cells, design) * probit.gradients, axis=0)
