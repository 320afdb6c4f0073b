"""Which columns an analysis uses, as outcomes or predictors, and results laid out by them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analysis.results import Coefficients, labels
from sgcjax.data.table import Table
from sgcjax.estimate.fitted import Estimate


def choose_columns(estimate: Estimate, columns: Any) -> list[int]:
    """The places of the named columns, or of all."""
    table = estimate.table
    places = list(range(len(table.columns))) if columns is None else table.locate(columns)
    if len(places) < 2:
        raise InputError(f"This needs at least 2 columns, and columns has {len(places)}.")
    return places


def roles(
    table: Table, outcome: Any, predictors: Any, others: Sequence[int] = ()
) -> tuple[list[int], list[int]]:
    """The places of the outcomes and predictors; by default all but the outcomes and `others`."""
    outcomes = table.locate(outcome, "outcome")
    if not outcomes:
        raise InputError("Name at least one outcome.")
    if predictors is None:
        taken = {*outcomes, *others}
        chosen = [place for place in range(len(table.columns)) if place not in taken]
    else:
        chosen = table.locate(predictors, "predictors")
    both = [table.names[place] for place in outcomes if place in (*chosen, *others)]
    if both:
        raise InputError(f"The outcome {listing(both)} is among its own predictors. Remove it.")
    if not chosen:
        raise InputError("There are no predictors. Name at least one column besides the outcome.")
    return outcomes, chosen


def only_outcome(outcomes: list[int], analysis: str) -> int:
    if len(outcomes) > 1:
        raise InputError(f"{analysis} takes one outcome at a time, not {len(outcomes)}.")
    return outcomes[0]


class ByOutcome(Coefficients):
    """Coefficients that are Series for one outcome, and predictors × outcomes for a list."""

    def _assign_roles(self, estimate: Estimate, outcome: Any, predictors: Any) -> list[int]:
        """Label the result, and return the places of its outcomes and then its predictors."""
        table = estimate.table
        outcomes, chosen = roles(table, outcome, predictors)
        one_name = isinstance(outcome, tuple) and outcome in table.names
        self._estimate = estimate
        self._several = pd.api.types.is_list_like(outcome) and not one_name
        self._outcomes = labels([table.names[place] for place in outcomes], "outcome")
        self._terms = labels([table.names[place] for place in chosen], "term")
        joint = pd.MultiIndex.from_product([self._outcomes, self._terms])
        self._index = joint if self._several else self._terms
        return [*outcomes, *chosen]

    def _by_outcome(self, values: np.ndarray, name: str) -> Any:
        return pd.Series(values, self._outcomes, name=name) if self._several else float(values[0])

    def _shaped(self, flat: np.ndarray, name: str) -> Any:
        if not self._several:
            return super()._shaped(flat, name)
        by_outcome = flat.reshape(len(self._outcomes), -1)
        return pd.DataFrame(by_outcome.T, self._terms, self._outcomes, copy=True)
