"""Covariates, which the model conditions on as observed, and the terms that they make."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from sgcjax.data.column import MISSING, Column

COVARIATE_KINDS = ("categorical", "linear", "spline")


@dataclass(frozen=True, eq=False)
class Covariate:
    """One covariate. Its *cell* in a row is a level's position or a number, and NaN for a gap.

    Attributes:
        column: its values and rows. A categorical covariate's first value is the reference.
        knots: those of a natural cubic spline.
    """

    column: Column
    kind: str
    knots: np.ndarray

    @property
    def name(self) -> Hashable:
        return self.column.name

    @property
    def labels(self) -> list[Hashable]:
        if self.kind == "categorical":
            return [f"{self.name}[{_spelled(level)}]" for level in self.column.values[1:]]
        if self.kind == "spline":
            return [f"{self.name}[knot {number}]" for number in range(2, len(self.knots) + 1)]
        return [self.name]

    @property
    def has_levels(self) -> bool:
        """Whether it sorts the rows into groups, as a number with two values does too."""
        return self.kind == "categorical" or len(self.column.values) == 2

    def cells_at(self, codes: np.ndarray) -> np.ndarray:
        values = self.column.values
        cells = np.arange(len(values)) if self.kind == "categorical" else values
        return np.append(cells.astype(float), np.nan)[codes]

    def basis(self, cells: np.ndarray) -> np.ndarray:
        """Rows × labels. A spline's coefficient is its value at a knot less that at the first."""
        if self.kind == "categorical":
            return 1.0 * (cells[:, None] == np.arange(1, len(self.column.values)))
        if self.kind == "linear":
            return cells[:, None]
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(self.knots, np.eye(len(self.knots))[:, 1:], bc_type="natural")
        inside = cells.clip(self.knots[0], self.knots[-1])
        return spline(inside) + (cells - inside)[:, None] * spline(inside, 1)


@dataclass(frozen=True, eq=False)
class Covariates:
    """All the covariates of a table.

    Attributes:
        terms: the positions in `variables` behind each main effect, and then each interaction.
        centre, covariance: of the terms' columns, over the rows of the original fit.
    """

    variables: tuple[Covariate, ...]
    terms: tuple[tuple[int, ...], ...]
    centre: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(
        cls, variables: Sequence[Covariate], terms: Sequence[tuple[int, ...]], weights: np.ndarray
    ) -> Self:
        """`weights` is 0 for each row that is not fitted."""
        uncentred = cls(tuple(variables), tuple(terms), np.zeros(1), np.empty((0, 0)))
        design, shares = uncentred.own_design(), weights / weights.sum()
        centred = design - shares @ design
        return replace(uncentred, centre=shares @ design, covariance=centred.T * shares @ centred)

    @cached_property
    def names(self) -> list[Hashable]:
        return [variable.name for variable in self.variables]

    @cached_property
    def labels_by_term(self) -> dict[Hashable, list[Hashable]]:
        """The labels of each term's coefficients. An interaction is named as in "sex:arm"."""

        def joined(parts: Sequence[Hashable]) -> Hashable:
            return parts[0] if len(parts) == 1 else ":".join(map(str, parts))

        members = ([self.variables[index] for index in term] for term in self.terms)
        return {
            joined([one.name for one in own]): list(
                map(joined, itertools.product(*(one.labels for one in own)))
            )
            for own in members
        }

    @property
    def labels(self) -> list[Hashable]:
        return [label for own in self.labels_by_term.values() for label in own]

    def involving(self, index: int) -> np.ndarray:
        """Which coefficients belong to a term with this variable."""
        sizes = [len(own) for own in self.labels_by_term.values()]
        return np.repeat([index in term for term in self.terms], sizes)

    @cached_property
    def level_rows(self) -> np.ndarray:
        """For each coefficient, the rows in the smallest group that it compares."""
        return self.fewest_in_a_level()

    def fewest_in_a_level(self, clusters: np.ndarray | None = None) -> np.ndarray:
        """For each coefficient, the rows or clusters in the smallest group that it compares.

        Under an interaction, the groups are combinations of levels. A coefficient that compares no
        groups gets infinity.
        """
        fewest = np.full(len(self._factors), np.inf)
        for term in self.terms:
            crossed = [index for index in term if self.variables[index].has_levels]
            if not crossed:
                continue
            columns = [self.variables[index].column for index in crossed]
            shape = tuple(len(column.values) for column in columns)
            fitted = columns[0].codes != MISSING
            groups = np.ravel_multi_index([column.codes[fitted] for column in columns], shape)
            if clusters is not None:
                groups = np.unique(clusters[fitted] * np.int64(np.prod(shape)) + groups)
            sizes = np.bincount(groups % np.prod(shape), minlength=np.prod(shape)).reshape(shape)
            for position, factors in enumerate(self._factors):
                if factors.keys() <= set(term):
                    # A variable that the coefficient lacks is at its first level.
                    compared = np.ix_(*([0, factors.get(index, -1) + 1] for index in crossed))
                    fewest[position] = min(fewest[position], sizes[compared].min())
        return fewest

    def standardising(self) -> np.ndarray:
        """The matrix that turns the design into terms of unit variance, for the fit to work with.

        It centres each number before crossing it. The product of sex and a calendar year would
        otherwise be all but a copy of sex.
        """
        positions = {frozenset(own.items()): at for at, own in enumerate(self._factors)}
        change = np.eye(len(positions))
        for index, variable in enumerate(self.variables):
            if variable.kind == "linear":
                own = frozenset([(index, 0)])
                mean = self.centre[positions[own]]
                origin = variable.column.values[0] if variable.has_levels else mean
                for factors, at in positions.items():
                    if own < factors:
                        change[:, at] -= origin * change[:, positions[factors - own]]
        variances = np.einsum("ja,jk,ka->a", change, self.covariance, change, optimize=True)
        return change / np.sqrt(np.where(variances > 0, variances, np.inf))

    @cached_property
    def _factors(self) -> list[dict[int, int]]:
        """For each coefficient, which label of each of its variables it multiplies."""
        return [
            dict(zip(term, labels, strict=True))
            for term in self.terms
            for labels in itertools.product(*(range(len(self.variables[at].labels)) for at in term))
        ]

    def own_cells(self) -> np.ndarray:
        """The fitted rows × variables."""
        return np.column_stack([one.cells_at(one.column.codes) for one in self.variables])

    def design(self, cells: np.ndarray) -> np.ndarray:
        """Rows × labels, centred, from rows × variables without gaps."""
        bases = [one.basis(own) for one, own in zip(self.variables, cells.T, strict=True)]

        def crossed(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return np.hstack([own[:, None] * right for own in left.T])

        terms = (reduce(crossed, [bases[index] for index in term]) for term in self.terms)
        return np.hstack(list(terms)) - self.centre

    def own_design(self) -> np.ndarray:
        """The design of the table's own rows. That of a row which is not fitted is 0."""
        cells = self.own_cells()
        return self.design(np.nan_to_num(cells)) * ~np.isnan(cells).any(axis=1, keepdims=True)

    def with_columns(self, change: Callable[[Column], Column]) -> Self:
        """The same terms over other rows."""
        variables = tuple(replace(one, column=change(one.column)) for one in self.variables)
        return replace(self, variables=variables)


def _spelled(level: object) -> str:
    return f"{level:.15g}" if isinstance(level, float) else str(level)
