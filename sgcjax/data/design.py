"""Checking a survey's weights, strata and clusters."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note, option
from sgcjax.data.column import MISSING
from sgcjax.data.frames import TableSource, check_distinct, check_names
from sgcjax.data.table import Design
from sgcjax.data.values import distinct, is_gap, is_missing, key, recode

_ARRAY = "an array"


def names_column(given: Any) -> bool:
    """Whether a design argument is a column's name, as opposed to an array."""
    return isinstance(given, str | tuple) or not hasattr(given, "__len__")


def as_name(source: TableSource, given: Any) -> Any:
    """A design argument, by its name if it is one of the table's own columns."""
    if not isinstance(given, pd.Series) or given.name not in source.names:
        return given
    return given.name if given.equals(source.frame([given.name])[given.name]) else given


def build_design(frame: pd.DataFrame, given: dict[str, Any]) -> Design | None:
    """The design from those of "weights", "strata" and "clusters" that were given."""
    if not given:
        return None
    cells = {role: _cells(frame, role, source) for role, source in given.items()}
    sources = {role: source if names_column(source) else _ARRAY for role, source in given.items()}
    n = len(frame)
    weights = _weights(cells["weights"]) if "weights" in cells else np.ones(n)
    labels, strata = _groups(cells["strata"]) if "strata" in cells else ([], np.zeros(n, int))
    clusters = np.arange(n)
    if "clusters" in cells:
        within = _groups(cells["clusters"])[1]
        # Labels nest: cluster 1 of one stratum is not cluster 1 of the next.
        clusters = pd.factorize(strata * (within.max() + 1) + within, sort=True)[0]
    design = Design(weights, strata, clusters, sources)
    lonely = np.flatnonzero(np.bincount(design.cluster_strata) == 1)
    if len(lonely) and "strata" not in cells:
        raise InputError(
            f"{cells['clusters'].name} put every row in one cluster, so no variance can be "
            "estimated. Give a column with at least two clusters, or leave "
            + option("clusters")
            + " out."
        )
    if len(lonely):
        raise InputError(
            f"{cells['strata'].name} have only one cluster in stratum "
            f"{listing(labels[place] for place in lonely)}, so its variance cannot be estimated. "
            "Merge each such stratum with a similar one. For a subgroup, keep every row and choose "
            "it with " + option("subset") + "."
        )
    return design


def warn_of_missing_codes(
    frame: pd.DataFrame, given: dict[str, Any], codes: Mapping[Hashable, Sequence[Hashable]]
) -> None:
    """Say where a design's column holds a code that was declared to mark its gaps."""
    for role, name in given.items():
        if names_column(name) and name in codes and is_gap(frame[name], codes[name]).any():
            text = (
                f"The {role} in {listing([name])} can have no gaps, so {listing(codes[name])} "
                "was read as an ordinary value. If it marks a gap, drop those rows or fill it in."
            )
            warn(note("design_codes", text, [name]))


def chosen_rows(frame: pd.DataFrame, subset: Any) -> np.ndarray:
    """Which rows are in the subset, which is a mask or the name of a column that holds one."""
    cells = _cells(frame, "subset", subset).rename("The values of subset")
    found, codes = distinct(cells)
    meanings = [key(cell) for cell in found]
    remedy = 'Give True or False for each row, as in subset=table["age"] > 60.'
    _refuse(cells, np.array([m is None for m in meanings] + [True])[codes], "missing", remedy)
    _refuse(
        cells, np.array([m not in (0, 1) for m in meanings])[codes], "not true or false", remedy
    )
    return np.array(meanings, bool)[codes]


def _cells(frame: pd.DataFrame, role: str, source: Any) -> pd.Series:
    """A design variable, named as messages should call it."""
    if names_column(source):
        check_names([source], frame, role)
        check_distinct([source], frame)
        return frame[source].rename(f"The {role} in column {listing([source])}")
    if np.ndim(source) != 1 or len(source) != len(frame):
        raise InputError(
            f"{role} must be a column's name, or an array with an entry for each of the "
            f"{len(frame):,} rows; its shape is {np.shape(source)}."
        )
    if isinstance(source, pd.Series) and not source.index.equals(frame.index):
        raise InputError(
            f"{role} is a Series whose index differs from the table's. Align them, or pass "
            f"{role}.to_numpy() to match rows by position."
        )
    if not isinstance(source, pd.Series | np.ndarray | list):
        source = np.asarray(source)
    return pd.Series(source, index=frame.index, name=f"The {role}")


def _refuse(cells: pd.Series, wrong: np.ndarray, fault: str, remedy: str) -> None:
    if wrong.any():
        first = int(wrong.argmax())
        raise InputError(
            f"{cells.name} are {fault} in {wrong.sum():,} of {len(wrong):,} rows, first in row "
            f"{listing([cells.index[first]])} ({listing([cells.iloc[first]])}). {remedy}"
        )


def _weights(cells: pd.Series) -> np.ndarray:
    remedy = "Give each row a finite weight of 0 or more; a weight of 0 leaves a row out."
    if cells.dtype.kind in "biuf":
        weights = cells.to_numpy(dtype=float, na_value=np.nan)
    else:
        meanings = [key(cell) for cell in cells]
        other = np.array([not isinstance(meaning, int | float | None) for meaning in meanings])
        _refuse(cells, other, "not numbers", remedy)
        weights = np.array(meanings, dtype=float)
    _refuse(cells, np.isnan(weights), "missing", remedy)
    _refuse(cells, weights < 0, "negative", remedy)
    _refuse(cells, np.isinf(weights), "infinite", remedy)
    if not weights.any():
        raise InputError(f"{cells.name} are all 0. Give the rows to analyse a positive weight.")
    # Dividing by the largest first cannot overflow, and makes equal weights exactly 1.
    weights = weights / weights.max()
    return weights / weights[weights > 0].mean()


def _groups(cells: pd.Series) -> tuple[list[Hashable], np.ndarray]:
    """Sorted labels and each row's place among them, so that row order does not matter."""
    found, codes = distinct(cells)
    labels = found.tolist()
    if found.dtype == object:
        # Identifiers keep their case and leading zeros: "1.1" and "1.10" are different units.
        texts = np.array([str(label).strip() for label in labels])
        gaps = is_missing(found)
        unique, places = np.unique(texts, return_inverse=True)
        labels, codes = unique.tolist(), recode(codes, np.where(gaps, MISSING, places))
    _refuse(cells, codes == MISSING, "missing", "Give each row its label, or remove those rows.")
    return labels, codes.astype(int)
