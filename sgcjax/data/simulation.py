"""Synthetic tables from a known model."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.core.kinds import CUTOFF_COUNTS
from sgcjax.core.sampling import MATRIX_TOLERANCE, observe
from sgcjax.data import limits
from sgcjax.data.frames import check_names
from sgcjax.data.options import check_count, check_kind, generator, is_list, is_mapping


def simulate(correlation: Any, types: Any, cutoffs: Any, n: int, seed: Any = 0) -> pd.DataFrame:
    """Draw a synthetic table from a Gaussian copula with known parameters.

    A continuous column is its latent normal value. Binary and ordinal columns count the cutoffs
    below that value: 0, 1, 2, .... A truncated column is the excess over its cutoff, so its mass
    is at 0. A capped column stops at its cutoff, and a bounded one runs from 0 to 1.

    Args:
        correlation: the latent correlation matrix, as an array or a labelled DataFrame.
        types: each column's type, as a list or a mapping by name. Columns take their names from
            `correlation`, or else from this mapping, or else are numbered from 0.
        cutoffs: each column's cutoffs on the latent scale, as a list or a mapping by name. A
            single cutoff can be a number. A continuous column's is None, empty or left out.
        n: the number of rows.
        seed: the seed of the random numbers.
    """
    root = _root(correlation)
    check_count(n, "n")
    limits.check_size(int(n), len(root))
    names = list(types.keys()) if is_mapping(types) else list(range(len(root)))
    if isinstance(correlation, pd.DataFrame):
        names = list(correlation.columns)
    if len(names) != len(root):
        raise InputError(f"types names {len(names)} columns, but correlation has {len(root)}.")
    kinds = list(map(check_kind, names, _by_column(types, names, "types")))
    cuts = list(map(_cutoffs, names, kinds, _by_column(cutoffs, names, "cutoffs")))
    latent = root @ generator(seed).standard_normal((n, len(root))).T
    return pd.DataFrame(dict(zip(names, map(observe, latent, kinds, cuts), strict=True)))


def _root(correlation: Any) -> np.ndarray:
    """A matrix whose product with its transpose is `correlation`."""
    try:
        matrix = np.asarray(correlation, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("correlation must be a square matrix of numbers.") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"correlation must be a square matrix; its shape is {matrix.shape}.")
    if isinstance(correlation, pd.DataFrame):
        rows, columns = correlation.index, correlation.columns
        if not columns.is_unique or not (rows.equals(columns) or isinstance(rows, pd.RangeIndex)):
            raise InputError("correlation must have the same distinct names on rows and columns.")
    if not np.isfinite(matrix).all():
        raise InputError("correlation has missing or infinite entries. Give every entry.")
    if max(abs(matrix - matrix.T).max(), abs(np.diag(matrix) - 1).max()) > MATRIX_TOLERANCE:
        raise InputError("correlation must be symmetric, with 1 on its diagonal.")
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < -MATRIX_TOLERANCE:
        raise InputError(
            "correlation is not positive semidefinite (its least eigenvalue is "
            f"{eigenvalues[0]:.3g}), so no data can have it. Shrink its entries toward 0."
        )
    return vectors * np.sqrt(eigenvalues.clip(0))


def _by_column(given: Any, names: list[Hashable], role: str) -> list[Any]:
    if given is None:
        return [None] * len(names)
    if is_mapping(given):
        check_names(given.keys(), pd.DataFrame(columns=names), role)
        return [given.get(name) for name in names]
    listed = list(given) if is_list(given) else []
    if len(listed) != len(names):
        raise InputError(
            f"{role} must be a mapping by name, or a list with an entry for each of the "
            f"{len(names)} columns."
        )
    return listed


def _cutoffs(name: Hashable, kind: str, given: Any) -> np.ndarray:
    subject = f"The cutoffs of {kind} column {listing([name])}"
    try:
        cuts = np.atleast_1d(np.asarray([] if given is None else given, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{subject} must be numbers, not {given!r}.") from error
    if cuts.ndim > 1 or len(cuts) != CUTOFF_COUNTS.get(kind, max(len(cuts), 1)):
        needed = CUTOFF_COUNTS.get(kind, "1 or more")
        raise InputError(f"{subject} must number {needed}, not {cuts.size}.")
    if not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
        raise InputError(f"{subject} must be finite and increasing, not {listing(cuts)}.")
    return cuts
