"""The columns of a model, with the design under which their rows were sampled."""

import difflib
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.data import remedies
from sgcjax.data.column import MISSING, Column
from sgcjax.data.covariates import Covariates
from sgcjax.data.omissions import Omission, omission_notes


@dataclass(frozen=True, eq=False)
class Design:
    """A sampling design, as arrays with an entry for each row.

    Attributes:
        weights: float64, scaled so that the positive ones average 1.
        strata: dense integer labels; all 0 where none were given.
        clusters: dense integer labels, unique across strata; a row each where none were given.
        sources: the column that each of "weights", "strata" and "clusters" came from, if any.
    """

    weights: np.ndarray
    strata: np.ndarray
    clusters: np.ndarray
    sources: dict[str, Hashable]

    @cached_property
    def cluster_strata(self) -> np.ndarray:
        """The stratum of each cluster."""
        strata = np.empty(self.clusters.max() + 1, dtype=int)
        strata[self.clusters] = self.strata
        return strata

    @property
    def grouped(self) -> bool:
        """Whether there is more to the design than weights on independent rows."""
        return "strata" in self.sources or "clusters" in self.sources

    @property
    def df(self) -> float:
        """Clusters minus strata. Independent rows get normal intervals, weighted or not."""
        return float(self.clusters.max() - self.strata.max()) if self.grouped else np.inf


@dataclass(frozen=True, eq=False)
class Table:
    """Typed columns over the same rows.

    A row that is not fitted is `MISSING` in every column, but stays in the design. That is a row of
    zero weight, one outside the subset, or one that lacks a covariate.

    Attributes:
        n_rows: how many rows the table has.
        n_unused: how many of them are outside the subset or lack a covariate.
        left_out: the names of the columns that were constant or empty.
        has_rows: false for a model saved without them, whose codes and design arrays are empty.
        omitted: the columns that vary, but could be neither modelled nor covariates.
    """

    columns: tuple[Column, ...]
    n_rows: int
    design: Design | None = None
    left_out: tuple[Hashable, ...] = ()
    has_rows: bool = True
    covariates: Covariates | None = None
    n_unused: int = 0
    omitted: tuple[Omission, ...] = ()

    @property
    def adjusted(self) -> bool:
        """Whether there are covariates or censored cells, for which Kendall's tau cannot allow."""
        return self.covariates is not None or any(column.censored for column in self.columns)

    @property
    def covariate_names(self) -> list[Hashable]:
        return [] if self.covariates is None else self.covariates.names

    @property
    def labels(self) -> dict[Hashable, str]:
        """The variable labels that came with the table or file."""
        return {column.name: column.label for column in self.all_columns if column.label}

    @property
    def all_columns(self) -> list[Column]:
        """The modelled columns, and then the covariates."""
        variables = () if self.covariates is None else self.covariates.variables
        return [*self.columns, *(variable.column for variable in variables)]

    @property
    def convertible(self) -> dict[Hashable, Column]:
        """The automatic covariates of two values, each as the binary column that it can become."""
        variables = () if self.covariates is None else self.covariates.variables
        return {one.name: one.modelled for one in variables if one.modelled}

    def modelling(self, names: Collection[Hashable]) -> Self:
        """The table with these of the `convertible` covariates after its modelled columns."""
        moved = (column for name, column in self.convertible.items() if name in names)
        covariates = self.covariates and self.covariates.without(names)
        return replace(self, columns=(*self.columns, *moved), covariates=covariates)

    def without_covariates(self, names: Any) -> Any:
        """An argument that names columns, less the covariates, which every analysis includes."""
        if self.covariates is None or names is None:
            return names
        several = isinstance(names, Iterable) and not isinstance(names, str)
        several = several and not (
            isinstance(names, tuple) and names in self.names + self.covariate_names
        )
        return [
            name for name in (names if several else [names]) if name not in self.covariate_names
        ]

    @cached_property
    def names(self) -> list[Hashable]:
        return [column.name for column in self.columns]

    @property
    def weights(self) -> np.ndarray | None:
        """The sampling weights, or None where every row counts the same."""
        if self.design is None or "weights" not in self.design.sources:
            return None
        return self.design.weights

    @cached_property
    def shared_clusters(self) -> np.ndarray:
        """For every two columns, how many clusters hold values of both; infinite without any."""
        if self.design is None or "clusters" not in self.design.sources or not self.has_rows:
            return np.broadcast_to(np.inf, (len(self.columns),) * 2)
        held = np.zeros((len(self.columns), len(self.design.cluster_strata)), np.float32)
        for row, column in zip(held, self.columns, strict=True):
            row[self.design.clusters[column.codes != MISSING]] = 1
        return held @ held.T

    @cached_property
    def level_clusters(self) -> np.ndarray:
        """For each covariate term, the clusters in its smallest level; infinite without any."""
        if self.covariates is None:
            return np.empty(0)
        if self.design is None or "clusters" not in self.design.sources or not self.has_rows:
            return np.full(len(self.covariates.labels), np.inf)
        return self.covariates.fewest_in_a_level(self.design.clusters)

    def locate(self, names: Any, role: str = "columns") -> list[int]:
        """The positions of one name or several; `role` is the argument that held them."""
        places = {name: place for place, name in enumerate(self.names)}
        several = isinstance(names, Iterable) and not isinstance(names, str)
        if isinstance(names, tuple) and names in places:
            several = False
        wanted = list(names) if several else [names]
        for name in wanted:
            if not isinstance(name, Hashable) or name not in places:
                raise InputError(f"Unknown name in {role}: {listing([name])}. " + self._hint(name))
        found = [places[name] for name in wanted]
        repeated = [self.names[place] for place in np.flatnonzero(np.bincount(found) > 1)]
        if repeated:
            raise InputError(f"{listing(repeated)} is repeated in {role}. Name each column once.")
        return found

    def find(self, name: Hashable, role: str) -> Column:
        """A modelled column, a covariate or an event indicator."""
        others = [*self.all_columns, *(own.event for own in self.columns if own.event)]
        found = (own for own in others if isinstance(name, Hashable) and own.name == name)
        return next(found, None) or self.columns[self.locate([name], role)[0]]

    def _hint(self, name: object) -> str:
        if name in self.covariate_names:
            return (
                "It is a covariate, which the model conditions on and does not describe. To model "
                "it, give its values from low to high " + remedies.BY_LEVELS + ", and do not name "
                "it as a covariate."
            )
        if notes := omission_notes([each for each in self.omitted if each.name == name]):
            return notes[0]
        for column in self.columns:
            if column.event is not None and column.event.name == name:
                return f"It only marks the events of the time {listing([column.name])}."
        if name in self.left_out:
            return "It was left out of the model because it is constant or empty."
        close = difflib.get_close_matches(str(name), [str(known) for known in self.names], n=1)
        if close and close[0] != name:
            return f"Did you mean {close[0]!r}?"
        return f"The model's columns are {listing(self.names)}."

    def select(self, places: Iterable[int]) -> Self:
        """Only these columns."""
        return replace(self, columns=tuple(self.columns[place] for place in places))

    def take(self, rows: np.ndarray) -> Self:
        """These rows, repeats allowed, of a table without a design."""
        if self.design is not None:
            raise ValueError("Rows of a survey are chosen by reweighting, which keeps its design.")
        return replace(self._with_columns(lambda column: column.take(rows)), n_rows=len(rows))

    def reweight(self, factors: np.ndarray) -> Self:
        """A survey table with each row's weight multiplied by its factor."""
        if self.design is None:
            raise ValueError("Only a table with a design can be reweighted.")
        weights = self.design.weights * factors
        weights /= weights[weights > 0].mean()
        sources = {"weights": "replicate weights", **self.design.sources}
        reweighted = self._with_columns(
            lambda own: own.with_codes(np.where(weights > 0, own.codes, np.int32(MISSING)), weights)
        )
        return replace(reweighted, design=replace(self.design, weights=weights, sources=sources))

    def _with_columns(self, change: Callable[[Column], Column]) -> Self:
        covariates = self.covariates and self.covariates.with_columns(change)
        return replace(self, columns=tuple(map(change, self.columns)), covariates=covariates)

    def resample(self, rng: np.random.Generator) -> Self:
        """One bootstrap replicate.

        A survey draws k - 1 of each stratum's k clusters and rescales their weights, which is
        Rao and Wu's bootstrap.
        """
        if self.design is None:
            return self.take(rng.integers(self.n_rows, size=self.n_rows))
        strata = self.design.cluster_strata
        order, sizes = np.argsort(strata, kind="stable"), np.bincount(strata)
        starts = np.repeat(np.cumsum(sizes) - sizes, sizes - 1)
        while True:
            drawn = order[starts + rng.integers(np.repeat(sizes, sizes - 1))]
            factors = np.bincount(drawn, minlength=len(strata)) * (sizes / (sizes - 1))[strata]
            # A draw can miss every cluster of a small subgroup.
            if factors[self.design.clusters] @ self.design.weights > 0:
                return self.reweight(factors[self.design.clusters])
