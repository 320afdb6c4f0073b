"""Estimates from another library, as a result that can be pooled."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analyses.results.estimates import Estimates
from sgcjax.analyses.results.layout import Layout
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.uncertainty.distribution import Known
from sgcjax.uncertainty.wald import ANY_UNITS

External: TypeAlias = pd.DataFrame | tuple[pd.DataFrame | ArrayLike, ArrayLike]


def as_result(given: object) -> Estimates:
    """From a table of estimates and standard errors, or from estimates and their covariance."""
    table, covariance = given, None
    if isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[1]) == 2:
        table, covariance = given
        if np.ndim(table) == 1:
            table = pd.Series(table).to_frame("estimate")
    needed = {"estimate", "se"} if covariance is None else {"estimate"}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table.columns):
        raise InputError(
            'pool takes results, such as model.regress("y"), DataFrames with the columns estimate '
            f"and se, or pairs (estimates, covariance), not this {type(given).__name__}."
        )
    index = table.index.copy()
    if terms := [name for name in ("outcome", "term", "first", "second") if name in table]:
        index = table.set_index(terms).index
    elif index.names == [None]:
        index = index.rename("term")
    matrix = None if covariance is None else _checked_covariance(covariance, index)
    distribution = Known(
        table["estimate"].to_numpy(float, copy=True),
        table["se"].to_numpy(float) ** 2 if matrix is None else np.diag(matrix),
        matrix,
        table["df"].to_numpy(float, copy=True) if "df" in table else np.inf,
    )
    part = Part(distribution, Layout(index), working=ANY_UNITS)
    return Estimates(_parts={"estimate": part}, _origin=Origin("Estimates"))


def _checked_covariance(covariance: object, index: pd.Index) -> np.ndarray:
    """The covariance in the order of `index`. It is matched by name where both have names."""
    if isinstance(covariance, pd.DataFrame) and not any(
        isinstance(labels, pd.RangeIndex) for labels in (index, covariance.index)
    ):
        known = covariance.index.intersection(covariance.columns)
        if len(absent := index.difference(known, sort=False)):
            raise InputError(f"The covariance lacks a row and a column for {listing(absent)}.")
        covariance = covariance.loc[index, index]
    matrix = np.array(covariance, float)
    if matrix.shape != (len(index),) * 2:
        raise InputError(
            f"The covariance of {len(index)} estimates needs as many rows and columns, and has "
            f"shape {matrix.shape}."
        )
    with np.errstate(invalid="ignore"):
        bound = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    lopsided = np.abs(matrix - matrix.T) > 1e-6 * bound
    if (np.diag(matrix) < 0).any() or lopsided.any() or (np.abs(matrix) > 1.001 * bound).any():
        raise InputError(
            "The second of a pair (estimates, covariance) is not a covariance matrix. It must be "
            "symmetric, with variances on its diagonal."
        )
    return matrix
