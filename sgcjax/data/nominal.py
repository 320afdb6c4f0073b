"""Finding the columns of unordered categories, which can only be covariates."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.data import limits
from sgcjax.data.column import MISSING
from sgcjax.data.file_notes import FileNotes
from sgcjax.data.missing_codes import clear_codes
from sgcjax.data.ordering import Ranked, UnorderedError, rank
from sgcjax.data.words import is_alphabetical

MissingCodes: TypeAlias = Mapping[Hashable, Sequence[Hashable]]
_ROWS_PER_LEVEL = 5
_MOST_MISSING = 0.2


def nominal_columns(
    frame: pd.DataFrame, names: Iterable[Hashable], missing: MissingCodes
) -> list[Hashable]:
    """Those of `names` that hold a moderate number of categories with no order."""
    notes, found = FileNotes.of(frame), []
    for name in names:
        cells = frame[name]
        if isinstance(cells, pd.DataFrame) or (
            cells.dtype.kind in "biuf" and name not in notes.nominal
        ):
            continue
        try:
            values = _ranked(frame, name, missing).values
        except UnorderedError as error:
            unordered = error.n_values <= _most_levels(frame)
        except InputError:
            unordered = False
        else:
            unordered = name in notes.nominal or is_alphabetical(values.tolist())
        if unordered:
            found.append(name)
    return found


def place_refused_columns(
    frame: pd.DataFrame, names: Iterable[Hashable], missing: MissingCodes
) -> tuple[list[Hashable], list[Hashable]]:
    """The columns that `fit` would refuse as unordered: those to adjust for, and those to omit.

    This is for tools that must take a whole table. A column is omitted if it has too many levels
    or gaps, or if it follows from those before it.
    """
    covariates: list[Hashable] = []
    omitted: list[Hashable] = []
    design = np.ones((len(frame), 1))
    for name in names:
        if isinstance(frame[name], pd.DataFrame) or not _is_refused(frame, name, missing):
            continue
        codes = _ranked(frame, name, missing, any_order=True).codes
        usable = codes.max() < _most_levels(frame) and np.mean(codes == MISSING) <= _MOST_MISSING
        if usable:
            wider = np.hstack([design, codes[:, None] == np.arange(1, codes.max() + 1)])
            wider *= (codes != MISSING)[:, None]
            usable = (
                wider.shape[1]
                == np.linalg.matrix_rank(wider.T @ wider)
                <= limits.MAX_COVARIATE_TERMS
            )
        design = wider if usable else design
        (covariates if usable else omitted).append(name)
    if omitted:
        text = (
            f"Left out of the model: {listing(omitted)}. Such a column's values have no order, and "
            "it has too many levels or gaps to be a covariate, or follows from another covariate."
        )
        warn(note("nominal_left_out", text, omitted))
    return covariates, omitted


def _most_levels(frame: pd.DataFrame) -> int:
    return min(limits.MAX_COVARIATE_LEVELS, len(frame) // _ROWS_PER_LEVEL)


def _is_refused(frame: pd.DataFrame, name: Hashable, missing: MissingCodes) -> bool:
    if frame[name].dtype.kind in "biuf":
        return False
    try:
        _ranked(frame, name, missing)
    except InputError as error:
        return isinstance(error, UnorderedError)
    return False


def _ranked(
    frame: pd.DataFrame, name: Hashable, missing: MissingCodes, *, any_order: bool = False
) -> Ranked:
    codes = FileNotes.of(frame).with_labels(frame[name], tuple(missing.get(name, ())))
    codes += clear_codes(frame[name], codes, {}, any_order=any_order)
    return rank(
        frame[name],
        levels=None,
        missing_codes=codes,
        declared=False,
        places={},
        any_order=any_order,
    )
