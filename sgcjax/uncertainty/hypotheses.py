"""A user's linear hypothesis, read as a contrast matrix and its null values."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note

_NOTHING_TO_TEST = "There is nothing to test. Name at least one estimate."


def read_hypothesis(index: pd.Index, hypothesis: Any, value: Any) -> tuple[np.ndarray, np.ndarray]:
    """The contrast (hypotheses × estimates, of full rank), and the null value of each row."""
    contrast = _as_matrix(index, hypothesis)
    count = len(contrast)
    if hypothesis is not None and np.linalg.matrix_rank(contrast) < count:
        row = next(k for k in range(1, count + 1) if np.linalg.matrix_rank(contrast[:k]) < k)
        raise InputError(
            f"The contrast is singular: its row {row} is zero or follows from the rows before it. "
            "Remove that row, or name each estimate once."
        )
    null = _null_values(value, count)
    labels = _row_labels(index, hypothesis, contrast)
    if isinstance(value, pd.Series) and labels is not None:
        order = _order_by_label(labels, value.index)
        if order is not None:
            return contrast, null[order]
    if isinstance(hypothesis, set | frozenset) and np.ptp(null) > 0:
        raise InputError("A set of names has no order for value to follow. Give them as a list.")
    return contrast, null


def _null_values(value: Any, count: int) -> np.ndarray:
    wanted = f"value needs one number, or one for each of the {count} hypotheses."
    try:
        null = np.asarray(value, float)
    except (TypeError, ValueError) as error:
        raise InputError(wanted) from error
    if null.shape not in ((), (count,)):
        raise InputError(wanted)
    if not np.isfinite(null).all():
        raise InputError(wanted + " None of them can be missing or infinite.")
    return np.broadcast_to(null, count)


def _row_labels(index: pd.Index, hypothesis: Any, contrast: np.ndarray) -> pd.Index | None:
    """The contrast's own row labels, or else the estimates' if each row tests a single one."""
    if isinstance(hypothesis, pd.DataFrame) and not isinstance(hypothesis.index, pd.RangeIndex):
        return hypothesis.index
    rows, columns = np.nonzero(contrast)
    return index[columns] if len(rows) == len(contrast) else None


def _order_by_label(labels: pd.Index, given: pd.Index) -> np.ndarray | None:
    """Each hypothesis's position among the `given` labels, or None if those name no hypotheses."""
    found = [_matches(labels, name) for name in given]
    if not any(map(len, found)):
        # One predictor's coefficients across outcomes are labelled by the outcomes alone.
        found = [_matches(labels.get_level_values(0), name) for name in given]
    rows = np.concatenate(found)
    if all(len(own) == 1 for own in found) and len(set(rows)) == len(labels):
        return np.argsort(rows)
    if len(rows) and not isinstance(given, pd.RangeIndex):
        raise InputError(
            f"value is labelled {listing(given)}, but the test is of {listing(labels)}. Use the "
            "same labels, or give the numbers as a list in the order of the test."
        )
    return None


def _as_matrix(index: pd.Index, hypothesis: Any) -> np.ndarray:
    identity = np.eye(len(index))
    if hypothesis is None:
        return identity
    if isinstance(hypothesis, pd.Series | dict):
        _warn_of_mask(index, [*dict(hypothesis).values()])
        hypothesis = pd.DataFrame([dict(hypothesis)])
    if isinstance(hypothesis, pd.DataFrame):
        if hypothesis.empty:
            raise InputError(_NOTHING_TO_TEST)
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
        raise InputError(_NOTHING_TO_TEST)
    if len(entries) == len(index):
        _warn_of_mask(index, entries)
    numeric = all(isinstance(entry, int | float | np.number) for entry in entries)
    # Arrays' columns are named 0, 1, ..., so whole numbers are names where they can be.
    named = numeric and all(not isinstance(e, float) and len(_matches(index, e)) for e in entries)
    if nested or (numeric and not named and len(entries) == len(index)):
        return _numbers(entries, len(index))
    return identity[np.concatenate([_positions(index, name) for name in entries])]


def _warn_of_mask(index: pd.Index, entries: list[Any]) -> None:
    """As a contrast, a boolean mask tests the sum of the estimates that it marks."""
    is_mask = len(entries) > 1 and all(isinstance(entry, bool | np.bool_) for entry in entries)
    if is_mask and index.get_level_values(-1).inferred_type != "boolean":
        text = (
            "True and False were read as a contrast of 1 and 0, so this tests the sum of the "
            "marked estimates. To test them jointly, give their names."
        )
        warn(note("mask_as_contrast", text))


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
