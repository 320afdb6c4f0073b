"""The two rows that an effect compares."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import Message, listing
from sgcjax.analyses.results.layout import labels
from sgcjax.analyses.roles import assign_roles
from sgcjax.data.aliases import Columns
from sgcjax.data.column import Column
from sgcjax.data.new_rows import GAP, read_steps
from sgcjax.data.options import is_mapping
from sgcjax.data.table import Table


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Two rows that differ in the predictor alone.

    Attributes:
        columns: the indices of the predictor, then of the held columns, and last of the outcome.
        steps: where each row's values lie in the columns before the outcome (see `data.new_rows`).
        medians: which of those columns are held at their median, and not at a given value.
        held: the value of each held column.
    """

    columns: list[int]
    steps: np.ndarray
    medians: np.ndarray
    held: pd.Series

    @classmethod
    def read(
        cls,
        table: Table,
        outcome: Hashable,
        predictor: Hashable,
        ends: tuple[Hashable, Hashable],
        adjust: Columns | None,
        at: Mapping[Hashable, Hashable] | None,
    ) -> Self:
        if not (isinstance(outcome, Hashable) and isinstance(predictor, Hashable)):
            raise InputError("An effect takes the name of one outcome and of one predictor.")
        if at is not None and not is_mapping(at):
            raise InputError("at must map columns to their values, as in at={'age': 70}.")
        at = {} if at is None else dict(at.items())
        given: Mapping[int, Hashable] = dict(
            zip(table.locate(list(at), "at"), at.values(), strict=True)
        )
        (target,), (moved,) = assign_roles(table, [outcome], [predictor])
        if adjust is None:
            others = [index for index in range(len(table.columns)) if index not in (target, moved)]
        else:
            others = table.locate(adjust, "adjust")
        others += [index for index in given if index not in others]
        if both := [table.names[index] for index in (target, moved) if index in others]:
            raise InputError(
                f"{listing(both)} is the outcome or the predictor, so it cannot be held fixed. "
                "Remove it from " + Message("adjust and at.", "--adjust and --at.")
            )

        steps = [[_step(table.columns[moved], value) for value in ends]]
        if ends[0] == ends[1]:
            raise InputError(f"start and end are both {listing(ends[:1])}. Give two values.")
        values = []
        for index in others:
            column = table.columns[index]
            code = np.searchsorted(np.cumsum(column.counts), column.counts.sum() / 2)
            values.append(given.get(index, column.values[code]))
            steps.append([_step(column, given[index]) if index in given else 2 * code + 2] * 2)
        names = labels([table.names[index] for index in others])
        medians = np.array([False, *(index not in given for index in others)])
        held = pd.Series(values, names, dtype=object, name="held")
        return cls([moved, *others, target], np.array(steps).T, medians, held)


def _step(column: Column, value: object) -> int:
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
