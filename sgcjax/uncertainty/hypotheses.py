"""A user's linear hypothesis, read as a contrast matrix."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import listing


def read_contrast(index: pd.Index, hypothesis: Any, value: Any) -> np.ndarray:
    """Hypotheses × estimates, checked to be of full rank and to match `value`."""
    contrast = _as_matrix(index, hypothesis)
    count = len(contrast)
    if hypothesis is not None and np.linalg.matrix_rank(contrast) < count:
        row = next(k for k in range(1, count + 1) if np.linalg.matrix_rank(contrast[:k]) < k)
        raise InputError(
            f"The contrast is singular: its row {row} is zero or follows from the rows before it. "
            "Remove that row, or name each estimate once."
        )
    if np.ndim(value) and np.shape(value) != (count,):
        raise InputError(f"value needs one number, or one for each of the {count} hypotheses.")
    return contrast


def _as_matrix(index: pd.Index, hypothesis: Any) -> np.ndarray:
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
