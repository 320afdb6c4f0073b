"""Tables and columns that can be fitted, but are probably not what the user meant to model."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from sgcjax.data.column import MISSING, Column

_ID_NAME = re.compile(
    r"(^|[\W_])(id|seqn|mrn|identifier)$|^id[\W_]|^(row|obs|record|case|subj(ect)?|patient"
    r"|participant|person|respondent|study|user)[\W_]?(id|no|nr|num|number)\.?$"
    r"|^(row.?names?|subject|participant|respondent|pid|uid|eid|unnamed: 0)$"
)
# These name measurements too, and so identify only if no value repeats.
_AMBIGUOUS_NAMES = ("index", "row")
_TIME_NAME = re.compile(r"^t$|time|trend|period|trial|hour|day|week|month|quarter|year|(^|_)age")
_FEWEST_IDENTIFIERS, _MOST_ROWS_EACH = 10, 20
_RECORD_NUMBER_DIGITS = 9
_BLOCK_CELLS = 1 << 20


def is_matrix_of_moments(cells: pd.DataFrame, headings: Sequence[Hashable]) -> bool:
    """Whether these columns are part of a correlation or covariance matrix, whole or triangular.

    `headings` names all the table's columns. The first may hold the names of the rows.
    """
    extra = len(headings) - len(cells)
    if extra not in (0, 1):
        return False
    positions = {name: position for position, name in enumerate(headings[extra:])}
    names = [name for name in cells.columns if name in positions]
    if len(names) < 2 or any(dtype.kind not in "iuf" for dtype in cells[names].dtypes):
        return False
    matrix = cells[names].iloc[[positions[name] for name in names]].to_numpy(float, na_value=np.nan)
    variances = np.diag(matrix)
    if not (variances > 0).all() or not np.nan_to_num(matrix % 1).any():
        return False
    scaled = matrix / np.sqrt(np.outer(variances, variances))
    above, below = (half[np.triu_indices(len(names), 1)] for half in (scaled, scaled.T))
    triangular = np.isnan(above).all() or np.isnan(below).all()
    symmetric = np.allclose(above, below, rtol=0, atol=1e-6, equal_nan=True)
    return bool((symmetric or triangular) and np.nanmax(np.abs(scaled)) <= 1.001)


def is_named_identifier(name: Hashable, n_values: int, n_rows: int) -> bool:
    """Whether a column has an identifier's name, and too many values to be a grouping."""
    words = re.sub(r"(?<=[a-z])(?=I[Dd]$)", "_", str(name)).casefold()
    if n_values < max(_FEWEST_IDENTIFIERS, n_rows / _MOST_ROWS_EACH):
        return False
    return n_values == n_rows if words in _AMBIGUOUS_NAMES else bool(_ID_NAME.search(words))


def is_identifier(column: Column) -> bool:
    """Whether whole numbers are named as an identifier, or are row or record numbers.

    Record numbers are long, of one length, and all different. Either kind, if it is named like a
    time, is a measurement.
    """
    if not _whole_numbers(column):
        # R names a repeat of row 1 as 1.1.
        return column.name == "rownames" and not column.declared
    values, codes = column.values, column.codes[column.codes != MISSING]
    if is_named_identifier(column.name, len(values), len(codes)):
        return True
    if len(values) < len(codes) or values[0] < 0:
        return False
    low, high, rising = int(values[0]), int(values[-1]), (np.diff(codes) > 0).all()
    numbers_rows = low <= 1 and high - low + 1 == len(codes) and rising
    numbers_records = len(str(low)) == len(str(high)) >= _RECORD_NUMBER_DIGITS
    return bool(numbers_rows or numbers_records) and not _TIME_NAME.search(str(column.name).lower())


def may_be_identifier(column: Column) -> bool:
    """Whether a column is an identifier, or counts up the rows, as years or doses can too."""
    if not _whole_numbers(column):
        return False
    values, codes = column.values, column.codes[column.codes != MISSING]
    # A table sorted by a measurement has it in order too, but with far wider gaps.
    dense = float(values[-1]) - float(values[0]) < 10 * len(values)
    counts_up = dense and len(values) == len(codes) and bool((np.diff(codes) > 0).all())
    return counts_up or is_identifier(column)


def _whole_numbers(column: Column) -> bool:
    values = column.values
    if column.declared or column.censored or values.dtype.kind not in "iuf":
        return False
    return len(values) >= _FEWEST_IDENTIFIERS and not (values[1] % 1 or (values % 1).any())


def dummy_sets(columns: Sequence[Column]) -> list[list[Hashable]]:
    """Sets of binary columns that are never high together, beyond what chance would explain."""
    # Dummies made from one variable share its gaps.
    by_gaps = defaultdict(list)
    for column in columns:
        if len(column.values) == 2:
            by_gaps[np.packbits(column.codes == MISSING).tobytes()].append(column)
    return [
        [group[member].name for member in members]
        for group in by_gaps.values()
        if len(group) > 1
        for members in _exclusive_sets(group)
    ]


def _never_together(group: list[Column]) -> np.ndarray:
    apart = ~np.eye(len(group), dtype=bool)
    step = max(1, _BLOCK_CELLS // len(group))
    for start in range(0, len(group[0].codes), step):
        live = np.flatnonzero(apart.any(axis=0))
        if not len(live):
            break
        high = np.array([group[j].codes[start : start + step] == 1 for j in live], np.float32)
        apart[np.ix_(live, live)] &= high @ high.T == 0
    return apart


def _exclusive_sets(group: list[Column]) -> Iterator[list[int]]:
    apart = _never_together(group)
    free = np.asarray(apart.any(axis=0))
    if not free.any():
        return
    n = int(np.count_nonzero(group[0].codes != MISSING))
    highs = np.array([np.count_nonzero(column.codes == 1) for column in group])
    order = np.argsort(-highs, kind="stable")
    for seed in order:
        if not free[seed]:
            continue
        members, fits, taken, surprise = [seed], apart[seed] & free, highs[seed], 0.0
        while fits.any():
            member = order[fits[order].argmax()]
            # Minus the log of the chance that an independent column would avoid the rows so far.
            surprise += _log_choose(n, highs[member]) - _log_choose(n - taken, highs[member])
            members.append(member)
            fits &= apart[member]
            taken += highs[member]
        # Covering every row is evidence in itself, so a full set needs less.
        needed = 4 if taken == n and len(members) > 2 else 12
        if surprise > needed + _log_choose(len(group), len(members)):
            free[members] = False
            yield sorted(members)


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
