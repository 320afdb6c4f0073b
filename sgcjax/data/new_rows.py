"""Placing the cells of any rows among a fitted column's values.

A cell's *step* is `GAP` if it is missing, 2k + 2 if it equals the column's value k, and 2k + 1 if
it lies between values k − 1 and k. So steps 1 and 2K + 1 are beyond the column's K values. A
right-censored cell has 2K + 2 added to its step, and a left-censored one has twice that added.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.data.censoring import ABOVE, BELOW, EXACT
from sgcjax.data.column import MISSING, Column
from sgcjax.data.covariates import Covariate, Covariates
from sgcjax.data.detection_limits import Limit
from sgcjax.data.doubts import warn_of_gaps
from sgcjax.data.file_notes import FileNotes
from sgcjax.data.frames import check_distinct
from sgcjax.data.missing_codes import new_codes
from sgcjax.data.values import (
    UNSEEN,
    as_typed,
    distinct,
    is_missing,
    key,
    match,
    objects,
    rows_at_each,
    same_numbers,
)

GAP = 0
_UNPLACED = -1
_BY_FITTING = "by fitting "


def own_steps(columns: Sequence[Column]) -> np.ndarray:
    """The steps of the rows that were fitted, as rows × columns."""
    steps = [_censored(2 * column.codes + 2, column.censoring, column) for column in columns]
    return np.stack(steps, axis=1)


def read_covariates(frame: pd.DataFrame, covariates: Covariates) -> np.ndarray:
    """The cells of `frame`'s covariates, as rows × variables."""
    frame = _checked(frame, covariates.names)
    cells = []
    for one in covariates.variables:
        if one.kind != "categorical":
            column, gaps = _with_new_codes(one.column, *_distinct(frame[one.name]))
            warn_of_gaps(gaps, _BY_FITTING)
            one = replace(one, column=column)
        cells.append(covariate_cells(frame[one.name], one))
    return np.column_stack(cells)


def covariate_cells(cells: pd.Series, variable: Covariate) -> np.ndarray:
    found, codes = _distinct(cells)
    column, shown = variable.column, listing([variable.name])
    if variable.kind == "categorical":
        for number, levels in same_numbers(column.values).items():
            if any(cell == number for cell in found):
                raise InputError(
                    f"The covariate {shown} has the number {number}, which could be any of the "
                    f"levels {listing(levels)}. Give that column as text, or rename those levels."
                )
        places = match(as_typed(found), column.values, column.missing_codes)
        if (places == UNSEEN).any():
            raise InputError(
                f"The covariate {shown} has {listing(found[places == UNSEEN], 6)}, which the fit "
                f"never saw: its levels are {listing(column.values)}. Recode it as one of those, "
                "or as NaN to average over them."
            )
        return np.append(variable.cells_at(places), np.nan)[codes]
    numbers, gap = _numbers(found).astype(float), is_missing(found, column.missing_codes)
    for place in np.flatnonzero(np.isnan(numbers)):
        if (limit := Limit.of(found[place])) and (at := limit.position(column.values)) is not None:
            numbers[place] = column.values[at]
    if (wrong := ~np.isfinite(numbers) & ~gap).any():
        raise InputError(
            f"The covariate {shown} has {listing(found[wrong], 6)} where a finite number belongs. "
            "Use NaN for a missing value."
        )
    return np.append(np.where(gap, np.nan, numbers), np.nan)[codes]


def read_steps(
    frame: pd.DataFrame, columns: Sequence[Column], unread: int | None = None
) -> np.ndarray:
    """The steps of `frame`, as rows × columns. Column `unread` is all gaps, and can be absent."""
    wanted = {place: column for place, column in enumerate(columns) if place != unread}
    events = [column.event for column in wanted.values() if column.event is not None]
    frame = _checked(frame, [column.name for column in (*wanted.values(), *events)])
    steps = np.full((len(frame), len(columns)), GAP, dtype=np.int32)
    unseen = {}
    gaps: dict[Hashable, dict[Hashable, int]] = {}
    for place, column in wanted.items():
        cells = frame[column.name]
        found, codes = _distinct(cells)
        column, own = _with_new_codes(column, found, codes)
        gaps |= own
        placed = _place(found, column, cells)
        if column.discrete and not column.censored and (placed % 2).any():
            unseen[column.name] = (
                f"{listing(found[placed % 2 == 1], 4)} in {listing([column.name])}"
            )
        steps[:, place] = np.append(placed, [GAP])[codes]
        if column.event is not None:
            seen = read_steps(frame, [replace(column.event, declared=True)])[:, 0]
            censoring = np.where(seen == 2, ABOVE, EXACT)
            steps[:, place] = _censored(steps[:, place] * (seen != GAP), censoring, column)
    warn_of_gaps(gaps, _BY_FITTING)
    if unseen:
        shown = "; ".join(list(unseen.values())[:12])
        more = f"; and {len(unseen) - 12:,} more columns" if len(unseen) > 12 else ""
        warn(
            note(
                "unseen_levels",
                f"Levels that the fit never saw: {shown}{more}. Each is read as one "
                "of the fitted levels next to it. If it marks a gap, replace it by NaN.",
                unseen,
            )
        )
    return steps


def _with_new_codes(
    column: Column, found: np.ndarray, codes: np.ndarray
) -> tuple[Column, dict[Hashable, dict[Hashable, int]]]:
    """The column with the codes for a gap that only these cells have, and the rows at each."""
    rows = rows_at_each(codes, len(found))
    if not (added := new_codes(found, rows, column)):
        return column, {}
    blank = is_missing(found)
    counts = {code: int(rows[is_missing(found, [code]) & ~blank].sum()) for code in added}
    return replace(column, missing_codes=(*column.missing_codes, *added)), {column.name: counts}


def _checked(frame: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame:
    """`frame`, once it is known to have these columns in a readable form."""
    present = set(frame.columns)
    if absent := [name for name in dict.fromkeys(names) if name not in present]:
        raise InputError(
            f"The rows lack the model's column{'s' * (len(absent) > 1)} {listing(absent)}. "
            "Columns are matched by name; add one that was not measured as a column of NaN."
        )
    check_distinct(names, frame)
    FileNotes.of(frame).check_readable(frame, names)
    # pandas would otherwise copy a file's labels each time that a column is taken.
    frame = frame.copy(deep=False)
    frame.attrs = {}
    return frame


def _distinct(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    try:
        return distinct(cells)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"Column {listing([cells.name])} holds lists or other nested values. "
            "Give each cell a single value."
        ) from error


def _censored(steps: np.ndarray, censoring: np.ndarray | None, column: Column) -> np.ndarray:
    if censoring is None:
        return steps
    blocks = np.select([steps == GAP, censoring == ABOVE, censoring == BELOW], [0, 1, 2], 0)
    return (steps + blocks * (2 * len(column.values) + 2)).astype(steps.dtype)


def _numbers(found: np.ndarray) -> np.ndarray:
    """The number that each distinct cell spells, or NaN."""
    if found.dtype.kind in "biuf":
        return found
    numbers = np.array([m if isinstance(m, int | float) else np.nan for m in map(key, found)])
    return numbers.astype(float) if numbers.dtype == object else numbers


def _place(found: np.ndarray, column: Column, cells: pd.Series) -> np.ndarray:
    """The step of each distinct cell."""
    if column.values.dtype.kind in "iuf":
        steps = _among_numbers(found, column)
    else:
        found = as_typed(found)
        places = match(found, column.values, column.missing_codes)
        steps = np.where(places == UNSEEN, _UNPLACED, 2 * places + 2)
    if column.kind == "binary" and column.declared:
        steps[steps % 2 == 1] = _UNPLACED
    elif (steps == _UNPLACED).any() and getattr(cells.dtype, "ordered", False):
        steps = np.where(steps == _UNPLACED, _among_categories(found, column, cells), steps)
    if not (steps == _UNPLACED).any():
        return steps
    shown = f"Column {listing([column.name])} has {listing(found[steps == _UNPLACED], 6)}"
    if column.discrete:
        raise InputError(
            f"{shown}, which the fit never saw: its levels are {listing(column.values)}. "
            "Recode it as one of those, or as NaN if it is missing."
        )
    raise InputError(f"{shown} where a finite number belongs. Use NaN for a missing value.")


def _among_numbers(found: np.ndarray, column: Column) -> np.ndarray:
    numbers, values = _numbers(found), column.values
    if numbers.dtype.kind == values.dtype.kind == "f":
        # In the coarser of the two precisions, 0.1 equals its float32 twin.
        coarser = min(numbers.dtype, values.dtype, key=lambda dtype: dtype.itemsize)
        limit = np.finfo(coarser).max
        bounded = np.where(np.isinf(numbers), np.nan, np.clip(numbers, -limit, limit))
        numbers, values = bounded.astype(coarser), np.clip(values, -limit, limit).astype(coarser)
    below = np.searchsorted(values, numbers)
    steps = 2 * below + 1 + (values[np.minimum(below, len(values) - 1)] == numbers)
    steps[~np.isfinite(numbers)] = _UNPLACED
    for place in np.flatnonzero(steps == _UNPLACED):
        limit = Limit.of(found[place])
        if limit is None:
            continue
        position = (
            None if column.censored and limit.number is not None else limit.position(column.values)
        )
        if position is not None:
            steps[place] = 2 * position + 2
        elif limit.number is not None and (column.censored or not column.discrete):
            step = _among_numbers(np.array([limit.number]), column)
            steps[place] = _censored(step, np.array([BELOW if limit.below else ABOVE]), column)[0]
    steps[is_missing(found, column.missing_codes)] = GAP
    return steps


def _among_categories(found: np.ndarray, column: Column, cells: pd.Series) -> np.ndarray:
    """Steps from the order of an ordered categorical, if it agrees with the fitted one."""
    categories = objects(cells.dtype.categories)
    known = match(objects(column.values), categories)
    if known.min() <= MISSING or (np.diff(known) <= 0).any():
        return np.full(len(found), _UNPLACED)
    return 2 * np.searchsorted(known, match(found, categories)) + 1
