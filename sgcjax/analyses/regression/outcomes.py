"""The labels of a regression that has one outcome, or a list of them."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from sgcjax.analyses.results.headings import event_line
from sgcjax.analyses.results.layout import ArrayLayout, Layout, TableLayout, labels
from sgcjax.analyses.roles import assign_roles
from sgcjax.data.aliases import Columns
from sgcjax.data.table import Table

COEFFICIENT = "Latent coefficient"


@dataclass(frozen=True, eq=False)
class Roles:
    """The outcomes and predictors of a regression.

    Attributes:
        columns: the table's indices of the outcomes, and then of the predictors.
        several: whether the outcomes were given as a list, even of one.
    """

    columns: list[int]
    outcomes: pd.Index
    terms: pd.Index
    several: bool

    @classmethod
    def of(
        cls, table: Table, outcome: Columns, predictors: Columns | None, *, covariates: bool = False
    ) -> Self:
        """With `covariates`, their coefficients follow those of the predictors in `terms`."""
        outcomes, chosen = assign_roles(table, outcome, predictors, covariates_suffice=covariates)
        observed = table.covariates.labels if covariates and table.covariates else []
        one_name = isinstance(outcome, tuple) and outcome in table.names
        return cls(
            [*outcomes, *chosen],
            labels((table.names[index] for index in outcomes), "outcome"),
            labels([*(table.names[index] for index in chosen), *observed], "term"),
            pd.api.types.is_list_like(outcome) and not one_name,
        )

    @property
    def coefficients(self) -> Layout:
        """A Series by predictor for one outcome, and predictors × outcomes for a list."""
        if not self.several:
            return Layout(self.terms)
        index = pd.MultiIndex.from_product([self.outcomes, self.terms])
        return TableLayout(index, self.terms, self.outcomes, by_column=True)

    def by_outcome(self, name: str) -> Layout:
        """A number for one outcome, and a Series for a list."""
        return Layout(self.outcomes) if self.several else ArrayLayout.of((), name)


def outcome_lines(table: Table, outcomes: list[int]) -> list[str]:
    """The number of events in each binary outcome. Every heading counts those of a time."""
    return [
        event_line(table.columns[index]) for index in outcomes if not table.columns[index].censored
    ]
