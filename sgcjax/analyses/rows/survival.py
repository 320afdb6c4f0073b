"""Survival curves: Kaplan and Meier's, and the model's for the same rows."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, option
from sgcjax.analyses.rows.cases import Rows, moments
from sgcjax.analyses.rows.prediction import band_probabilities
from sgcjax.data.column import MISSING, Column
from sgcjax.data.new_rows import GAP
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import erratic_row_notes

_MOST_GROUPS, _MOST_TIMES = 7, 200


def survival(fit: Fit, time: Hashable, by: Hashable | None) -> pd.DataFrame:
    table = fit.table
    (index,) = table.locate([time], "time")
    column = table.columns[index]
    if column.event is None:
        raise InputError(
            f"{listing([time])} is not a censored time. Fit it with " + option("censored") + "."
        )
    if not table.has_rows:
        raise InputError("Survival curves need the rows, and this model was saved without them.")
    if by is not None and by in (time, column.event.name):
        raise InputError(f"Curves by {listing([by])} would be circular. Name a predictor.")
    groups = {"all": np.True_} if by is None else _groups(table.find(by, "by"))
    groups = {name: own & (column.codes != MISSING) for name, own in groups.items()}

    timed = column.codes != MISSING
    rows = Rows.fitted(table).take(timed)
    rows.steps[:, index] = GAP
    warn(*erratic_row_notes(fit, fit.whole))
    n_times = np.count_nonzero(np.isfinite(column.values))
    codes = np.unique(np.linspace(0, n_times - 1, _MOST_TIMES).round().astype(int))
    bands = band_probabilities(moments(fit.copula(), rows), index, codes + 1)
    fitted = 1 - np.cumsum(bands, axis=1)[:, :-1]

    curves = {}
    for name, own in groups.items():
        if not own.any():
            continue
        counts = column.with_codes(np.where(own, column.codes, MISSING), table.weights).counts
        weights = own[timed] * (1.0 if table.weights is None else table.weights[timed])
        at_risk = own.sum() - np.searchsorted(np.sort(column.codes[own]), codes)
        curves[name] = pd.DataFrame(
            {
                "time": column.values[codes],
                "at_risk": at_risk,
                "kaplan_meier": (1 - np.cumsum(counts)[codes] / counts.sum()).clip(0),
                "fitted": (weights @ fitted / weights.sum()).clip(0),
            }
        )[at_risk > 0]
    return pd.concat(curves, names=["group"]).reset_index("group").reset_index(drop=True)


def _groups(column: Column) -> dict[Hashable, np.ndarray]:
    """The rows at each of a few levels, or else in each third of the values."""
    values, codes = column.values, column.codes
    if len(values) <= _MOST_GROUPS:
        return {value: codes == code for code, value in enumerate(values.tolist())}
    if values.dtype == object:
        raise InputError(
            f"{listing([column.name])} has {len(values):,} levels, and curves can be drawn for "
            f"{_MOST_GROUPS}. Merge some of them."
        )
    shares = np.cumsum(column.counts) / column.counts.sum()
    ends = np.unique([*np.searchsorted(shares, [1 / 3, 2 / 3]), len(values) - 1])
    return {
        f"{values[low]:.4g}" + f" to {values[high]:.4g}" * int(high > low): (codes >= low)
        & (codes <= high)
        for low, high in zip(np.append(0, ends[:-1] + 1), ends, strict=True)
    }
