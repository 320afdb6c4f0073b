"""Wald tests of linear hypotheses."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note


@dataclass(frozen=True)
class WaldTest:
    """A χ² statistic on `df` degrees of freedom, or an F where `denominator_df` is finite."""

    statistic: float
    df: int
    pvalue: float
    denominator_df: float = np.inf


def wald_test(
    index: pd.Index,
    estimates: np.ndarray,
    cov: np.ndarray,
    df: np.ndarray,
    hypothesis: Any,
    value: Any,
) -> WaldTest:
    """(Aβ − c)ᵀ (A V Aᵀ)⁻¹ (Aβ − c), in Korn and Graubard's F form where `df` is finite."""
    contrast = _contrast(index, hypothesis)
    count = len(contrast)
    if np.linalg.matrix_rank(contrast) < count:
        row = next(k for k in range(1, count + 1) if np.linalg.matrix_rank(contrast[:k]) < k)
        raise InputError(
            f"The contrast is singular: its row {row} is zero or follows from the rows before it. "
            "Remove that row, or name each estimate once."
        )
    if np.ndim(value) and np.shape(value) != (count,):
        raise InputError(f"value needs one number, or one for each of the {count} hypotheses.")
    used = contrast.any(axis=0)
    available = float(df[used].min())
    if count > available:
        raise InputError(
            f"A joint test of {count} estimates needs as many degrees of freedom, and there are "
            f"only {available:g} (in a survey, clusters minus strata). Test fewer at a time."
        )
    contrast = contrast[:, used]
    distance = contrast @ estimates[used] - value
    variance = contrast @ cov[np.ix_(used, used)] @ contrast.T
    if np.isnan(variance).any():
        text = "The test is withheld, as are the standard errors it needs. See the result's notes."
        warn(note("test_withheld", text))
        return WaldTest(np.nan, count, np.nan)
    scale = np.sqrt(np.maximum(np.diag(variance), np.finfo(float).tiny))
    if np.linalg.eigvalsh(variance / scale[:, None] / scale)[0] < 1e-10:
        raise InputError(
            "The contrast has a singular covariance, as some of these estimates determine the "
            f"others: {listing(index[used])}. Test fewer at a time."
        )
    statistic = float(distance @ np.linalg.solve(variance, distance))
    if np.isinf(available):
        return WaldTest(statistic, count, float(scipy.special.chdtrc(count, statistic)))
    denominator = available - count + 1
    statistic *= denominator / (available * count)
    return WaldTest(
        statistic, count, float(scipy.special.fdtrc(count, denominator, statistic)), denominator
    )


def _contrast(index: pd.Index, hypothesis: Any) -> np.ndarray:
    identity = np.eye(len(index))
    if hypothesis is None:
        return identity
    if isinstance(hypothesis, pd.Series | dict):
        hypothesis = pd.DataFrame([dict(hypothesis)])
    if isinstance(hypothesis, pd.DataFrame):
        positions = [_positions(index, name) for name in hypothesis.columns]
        if any(len(found) > 1 for found in positions):
            raise InputError(f"Name each column of the contrast in full, such as {index[0]!r}.")
        return _numbers(hypothesis.fillna(0), len(positions)) @ identity[np.concatenate(positions)]
    if isinstance(hypothesis, str) or not isinstance(hypothesis, Iterable):
        hypothesis = [hypothesis]
    entries = [*hypothesis]
    nested = any(not isinstance(entry, Hashable) for entry in entries)
    if isinstance(hypothesis, tuple) and not nested and len(_matches(index, hypothesis)):
        entries = [hypothesis]
    if not entries:
        raise InputError("There is nothing to test. Name at least one estimate.")
    numeric = all(isinstance(entry, int | float | np.number) for entry in entries)
    # Arrays' columns are named 0, 1, ..., so whole numbers are names where they can be.
    named = numeric and all(not isinstance(e, float) and len(_matches(index, e)) for e in entries)
    if nested or (numeric and not named and len(entries) == len(index)):
        return _numbers(entries, len(index))
    return identity[np.concatenate([_positions(index, name) for name in entries])]


def _positions(index: pd.Index, name: Hashable) -> np.ndarray:
    found = _matches(index, name)
    if not len(found):
        raise InputError(
            f"Unknown name in the test: {listing([name])}. Known are {listing(index)}."
        )
    return found


def _matches(index: pd.Index, name: Hashable) -> np.ndarray:
    """Where `name` is the whole label or, as with a predictor across outcomes, its last part.

    A pair of columns can be named in either order, and a column stands for all of its pairs.
    """
    whole, last = [index], [index.get_level_values(-1)]
    if index.names[-2:] == ["first", "second"]:
        whole.append(index.swaplevel())
        last.append(index.get_level_values(-2))
    for spellings in (whole, last):
        found = np.flatnonzero([name in set(row) for row in zip(*spellings, strict=True)])
        if len(found):
            break
    return found


def _numbers(contrast: Any, width: int) -> np.ndarray:
    try:
        matrix = np.atleast_2d(np.asarray(contrast, float))
    except (TypeError, ValueError) as error:
        raise InputError("A contrast is a matrix of numbers, with rows of one length.") from error
    if matrix.ndim != 2 or matrix.shape[1] != width or not np.isfinite(matrix).all():
        raise InputError(
            f"The contrast needs finite numbers in {width} columns, one for each estimate, but "
            f"has shape {matrix.shape}."
        )
    return matrix
