"""The rows that an effect compares: what each holds, and where that puts it on the latent scale."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analysis.results import labels
from sgcjax.analysis.roles import roles
from sgcjax.data.column import Column
from sgcjax.data.new_rows import GAP, read_steps
from sgcjax.data.options import is_mapping
from sgcjax.data.table import Table


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Two rows that differ in the predictor alone.

    Attributes:
        places: the predictor's, the held columns', and last the outcome's.
        steps: 2 × the columns but the outcome (see `data.new_rows`).
        medians: which of those columns stand at their median, and not at a value given.
        held: the value of each held column.
    """

    places: list[int]
    steps: np.ndarray
    medians: np.ndarray
    held: pd.Series

    @classmethod
    def read(
        cls, table: Table, outcome: Any, predictor: Any, ends: tuple[Any, Any], adjust: Any, at: Any
    ) -> Self:
        if not (isinstance(outcome, Hashable) and isinstance(predictor, Hashable)):
            raise InputError("An effect takes the name of one outcome and of one predictor.")
        if at is not None and not is_mapping(at):
            raise InputError("at must map columns to their values, as in at={'age': 70}.")
        at = {} if at is None else dict(at.items())
        given: Mapping[int, Any] = dict(zip(table.locate(list(at), "at"), at.values(), strict=True))
        (target,), (moved,) = roles(table, [outcome], [predictor])
        if adjust is None:
            others = [place for place in range(len(table.columns)) if place not in (target, moved)]
        else:
            others = table.locate(adjust, "adjust")
        others += [place for place in given if place not in others]
        if both := [table.names[place] for place in (target, moved) if place in others]:
            raise InputError(
                f"{listing(both)} is the outcome or the predictor, so it cannot be held fixed. "
                "Remove it from adjust and at."
            )

        steps = [[_step(table.columns[moved], value) for value in ends]]
        if ends[0] == ends[1]:
            raise InputError(f"start and end are both {listing(ends[:1])}. Give two values.")
        values = []
        for place in others:
            column = table.columns[place]
            code = np.searchsorted(np.cumsum(column.counts), column.counts.sum() / 2)
            values.append(given.get(place, column.values[code]))
            steps.append([_step(column, given[place]) if place in given else 2 * code + 2] * 2)
        names = labels([table.names[place] for place in others])
        medians = np.array([False, *(place not in given for place in others)])
        held = pd.Series(values, names, dtype=object, name="held")
        return cls([moved, *others, target], np.array(steps).T, medians, held)


def _step(column: Column, value: Any) -> int:
    subject = f"{listing([value])} for column {listing([column.name])}"
    if not isinstance(value, Hashable):
        raise InputError(f"Cannot use {subject}. Give a single value.")
    frame = pd.DataFrame({0: [value]}).set_axis(labels([column.name]), axis=1)
    step = int(read_steps(frame, [column])[0, 0])
    if step in (GAP, 1, 2 * len(column.values) + 1):
        raise InputError(
            f"Cannot use {subject}: the model knows nothing outside the observed range, from "
            f"{listing(column.values[:1])} to {listing(column.values[-1:])}. Give one within it."
        )
    return step


def limit_contributions(
    column: Column, limits: np.ndarray, slopes: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """Rows' contributions (statistics × rows) to `slopes @ limits`.

    Each latent limit is Φ⁻¹ of the share of the column below it. Rows tied at a limit count by
    the fraction of their value's mass that lies below, which is half for a mid-rank.
    """
    from scipy.special import ndtr

    inside = np.isfinite(limits)
    limits, slopes = limits[inside, None], slopes[:, inside]
    mass = column.counts / column.counts.sum()
    below = (ndtr(limits) - (np.cumsum(mass) - mass)) / np.maximum(mass, np.finfo(float).eps)
    density = np.exp(-(limits**2) / 2) / np.sqrt(2 * np.pi)
    by_value = slopes @ ((below.clip(0, 1) - ndtr(limits)) / density) / column.counts.sum()
    by_row = np.pad(by_value, ((0, 0), (0, 1)))[:, column.codes]
    return by_row if weights is None else by_row * weights
