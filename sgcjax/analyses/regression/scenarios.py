"""The two rows that an effect compares, or the two versions of every row."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import Message, listing
from sgcjax.analyses.results.layout import labels
from sgcjax.analyses.roles import assign_roles
from sgcjax.data.aliases import Columns
from sgcjax.data.column import MISSING, Column
from sgcjax.data.covariates import Covariate
from sgcjax.data.missing_codes import KEEP_CODES
from sgcjax.data.new_rows import GAP, covariate_cells, own_steps, read_steps
from sgcjax.data.options import is_mapping
from sgcjax.data.table import Table


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Rows that differ in the predictor alone. Arrays begin with an axis for its two values.

    Attributes:
        columns: the indices of the predictor unless it is a covariate, then of the held columns,
            and last of the outcome.
        steps: 2 × rows × the columns before the outcome (see `data.new_rows`). There is one row,
            unless the effect is averaged over the table's.
        design: 2 × rows × covariate terms, or None without covariates.
        weights: each row's weight in the average, or None for one row.
        medians: which of the columns are held at their median, and not at a given value.
        held: the value of each column or covariate that is held at one.
    """

    predictor: Column
    ends: tuple[Hashable, Hashable]
    columns: list[int]
    steps: np.ndarray
    design: np.ndarray | None
    weights: np.ndarray | None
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
        average: bool,
    ) -> Self:
        if not (isinstance(outcome, Hashable) and isinstance(predictor, Hashable)):
            raise InputError("An effect takes the name of one outcome and of one predictor.")
        if at is not None and not is_mapping(at):
            raise InputError("at must map columns to their values, as in at={'age': 70}.")
        if average and not table.has_rows:
            raise InputError("An average needs the rows, and this model was saved without them.")
        given = {} if at is None else dict(at.items())
        columns = _columns(table, outcome, predictor, adjust, list(given))
        n_rows, held = table.n_rows if average else 1, {}

        def values_of(column: Column) -> tuple[Hashable, Hashable] | None:
            """The column's value in each scenario, or None if it stays as it is in each row."""
            if column.name == predictor:
                return ends
            if column.name in given or not average:
                held[column.name] = given.get(column.name, _typical(column, table))
                return (held[column.name],) * 2
            return None

        steps = np.empty((2, n_rows, len(columns) - 1), int)
        for position, column in enumerate(table.columns[index] for index in columns[:-1]):
            if (values := values_of(column)) is None:
                steps[:, :, position] = own_steps([column])[:, 0]
            elif column.name == predictor or column.name in given:
                steps[:, :, position] = [[step_of(column, value)] for value in values]
            else:
                steps[:, :, position] = 2 * _median_code(column) + 2
        design = None
        if (covariates := table.covariates) is not None:
            cells = np.stack(
                [
                    np.nan_to_num(covariates.own_cells())
                    if average
                    else np.empty((1, len(covariates.names)))
                ]
                * 2
            )
            for position, variable in enumerate(covariates.variables):
                if (values := values_of(variable.column)) is not None:
                    cells[:, :, position] = [[_cell(variable, value)] for value in values]
            design = np.stack([covariates.design(own) for own in cells])
        if ends[0] == ends[1]:
            raise InputError(f"start and end are both {listing(ends[:1])}. Give two values.")

        names = table.names
        medians = np.array(
            [names[at] in held and names[at] not in given for at in columns[:-1]], bool
        )
        shown = pd.Series(list(held.values()), labels(held), dtype=object, name="held")
        weights = _row_weights(table) if average else None
        return cls(
            table.find(predictor, "predictor"),
            ends,
            columns,
            steps,
            design,
            weights,
            medians,
            shown,
        )


def _columns(
    table: Table,
    outcome: Hashable,
    predictor: Hashable,
    adjust: Columns | None,
    given: list[Hashable],
) -> list[int]:
    fixed = table.locate(table.without_covariates(given), "at")
    (target,), moved = assign_roles(table, [outcome], [predictor], covariates_suffice=True)
    if adjust is None:
        others = [index for index in range(len(table.columns)) if index not in (target, *moved)]
    else:
        others = table.locate(table.without_covariates(adjust), "adjust")
    others += [index for index in fixed if index not in others]
    both = [table.names[index] for index in (target, *moved) if index in others]
    if both := both or [name for name in given if name == predictor]:
        raise InputError(
            f"{listing(both)} is the outcome or the predictor, so it cannot be held fixed. "
            "Remove it from " + Message("adjust and at.", "--adjust and --at.")
        )
    return [*moved, *others, target]


def _median_code(column: Column) -> int:
    return int(np.searchsorted(np.cumsum(column.counts), column.counts.sum() / 2))


def _typical(column: Column, table: Table) -> Hashable:
    """The median, or a categorical covariate's commonest level."""
    nominal = column.discrete and column.name in table.covariate_names
    return column.values[column.counts.argmax() if nominal else _median_code(column)]


def _row_weights(table: Table) -> np.ndarray:
    fitted = np.any([column.codes != MISSING for column in table.all_columns], axis=0)
    return fitted * (1.0 if table.weights is None else table.weights)


def _one_cell(column: Column, value: object) -> pd.DataFrame:
    if not isinstance(value, Hashable):
        raise InputError(f"Cannot use {_subject(column, value)}. Give a single value.")
    return pd.DataFrame({0: [value]}).set_axis(labels([column.name]), axis=1)


def step_of(column: Column, value: object) -> int:
    as_given = replace(column, event=None, missing_codes=(*column.missing_codes, KEEP_CODES))
    step = int(read_steps(_one_cell(column, value), [as_given])[0, 0])
    if step in (GAP, 1, 2 * len(column.values) + 1) or (
        step % 2 and column.values[-1] == np.inf and step > 2 * len(column.values) - 2
    ):
        raise _outside_error(column, value)
    return step


def _cell(variable: Covariate, value: object) -> float:
    column = variable.column
    cell = float(covariate_cells(_one_cell(column, value).iloc[:, 0], variable)[0])
    low, high = variable.cells_at(np.array([0, len(column.values) - 1]))
    if not low <= cell <= high:
        raise _outside_error(column, value)
    return cell


def _subject(column: Column, value: object) -> str:
    return f"{listing([value])} for column {listing([column.name])}"


def _outside_error(column: Column, value: object) -> InputError:
    values = column.values[: -1 if column.values[-1] == np.inf else None]
    return InputError(
        f"Cannot use {_subject(column, value)}: the model knows nothing outside the observed "
        f"range, from {listing(values[:1])} to {listing(values[-1:])}. Give one within it."
    )
