"""Which columns an analysis uses, and which of them are outcomes or predictors."""

from collections.abc import Sequence

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.data.aliases import Columns
from sgcjax.data.table import Table


def choose_columns(table: Table, columns: Columns | None) -> list[int]:
    """The indices of the named columns, or of all."""
    indices = list(range(len(table.columns))) if columns is None else table.locate(columns)
    if len(indices) < 2:
        raise InputError(f"This needs at least 2 columns, and columns has {len(indices)}.")
    return indices


def assign_roles(
    table: Table,
    outcome: Columns,
    predictors: Columns | None,
    others: Sequence[int] = (),
    *,
    covariates_suffice: bool = False,
) -> tuple[list[int], list[int]]:
    """The indices of the outcomes, and of the predictors: by default all but `others` besides.

    Covariates are in every analysis, so they may be named among the predictors or not.
    """
    outcomes = table.locate(outcome, "outcome")
    if not outcomes:
        raise InputError("Name at least one outcome.")
    if predictors is None:
        taken = {*outcomes, *others}
        chosen = [index for index in range(len(table.columns)) if index not in taken]
    else:
        chosen = table.locate(table.without_covariates(predictors), "predictors")
    both = [table.names[index] for index in outcomes if index in (*chosen, *others)]
    if both:
        raise InputError(f"The outcome {listing(both)} is among its own predictors. Remove it.")
    if not chosen and not (covariates_suffice and table.covariates):
        raise InputError("There are no predictors. Name at least one column besides the outcome.")
    return outcomes, chosen


def only_outcome(outcomes: list[int], analysis: str) -> int:
    if len(outcomes) > 1:
        raise InputError(f"{analysis} takes one outcome at a time, not {len(outcomes)}.")
    return outcomes[0]
