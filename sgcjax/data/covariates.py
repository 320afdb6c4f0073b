"""Covariates, which the model conditions on as observed, and the terms that they make."""

import itertools
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from sgcjax.data.column import MISSING, Column
from sgcjax.data.values import recode

COVARIATE_KINDS = ("categorical", "linear", "spline")
# The level of an automatic covariate's gaps, which is its last value, and that of its rare values.
GAP_LEVEL, RARE_LEVEL = "(missing)", "(rare)"


@dataclass(frozen=True, eq=False)
class Covariate:
    """One covariate. Its *cell* in a row is a level's position or a number, and NaN for a gap.

    Attributes:
        column: its values and rows. A categorical covariate's first value is the reference.
        knots: those of a natural cubic spline.
        leaders: if some values share a level, the position of the value that names each one's
            level. The position after the last stands for `RARE_LEVEL`.
        modelled: an automatic covariate of two values, as the binary column that it can become.
    """

    column: Column
    kind: str
    knots: np.ndarray
    leaders: np.ndarray | None = None
    modelled: Column | None = None

    @property
    def name(self) -> Hashable:
        return self.column.name

    @property
    def levels(self) -> list[Hashable]:
        """The groups that it sorts the rows into, if it `has_levels`."""
        names = [*self.column.values, RARE_LEVEL]
        return names[:-1] if self.leaders is None else [names[at] for at in np.unique(self.leaders)]

    def levels_at(self, codes: np.ndarray) -> np.ndarray:
        """The position among `levels` of the value at each code."""
        if self.leaders is None:
            return codes
        return recode(codes, np.unique(self.leaders, return_inverse=True)[1])

    @property
    def regrouping(self) -> str:
        """What was done with its gaps and its rare values, if anything."""
        values = self.column.values
        has_gaps = len(own_values(self.column)) < len(values)
        own = np.arange(len(values))
        leaders = own if self.leaders is None else self.leaders
        names, moved = [*values, RARE_LEVEL], (leaders != own)[: len(values) - has_gaps]
        changes = [f"gaps count as {_spelled(names[leaders[-1]])}"] * has_gaps
        if count := int(moved.sum()):
            subject = f"{count} rare levels count" if count > 1 else "a rare level counts"
            changes.append(f"{subject} as {_spelled(names[leaders[moved.argmax()]])}")
        return " and ".join(changes)

    @property
    def labels(self) -> list[Hashable]:
        if self.kind == "categorical":
            return [f"{self.name}[{_spelled(level)}]" for level in self.levels[1:]]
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
            levels = self.levels_at(cells.astype(int))
            return 1.0 * (levels[:, None] == np.arange(1, len(self.levels)))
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
            own = [self.variables[index] for index in crossed]
            shape = tuple(len(one.levels) for one in own)
            fitted = own[0].column.codes != MISSING
            levels = [one.levels_at(one.column.codes[fitted]) for one in own]
            groups = np.ravel_multi_index(levels, shape)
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
        variables = tuple(
            replace(one, column=change(one.column), modelled=one.modelled and change(one.modelled))
            for one in self.variables
        )
        return replace(self, variables=variables)

    def without(self, names: Collection[Hashable]) -> Self | None:
        """The terms that involve none of these variables, or None if there are no others."""
        kept = [at for at, name in enumerate(self.names) if name not in names]
        if not kept:
            return None
        own = np.array([factors.keys() <= set(kept) for factors in self._factors])
        return type(self)(
            tuple(self.variables[at] for at in kept),
            tuple(tuple(map(kept.index, term)) for term in self.terms if set(term) <= set(kept)),
            self.centre[own],
            self.covariance[np.ix_(own, own)],
        )


def own_values(column: Column) -> list[Hashable]:
    """A column's values, less the level that stands for its gaps."""
    values: list[Hashable] = column.values.tolist()
    return values[:-1] if values[-1] == GAP_LEVEL else values


def _spelled(level: object) -> str:
    return f"{level:.15g}" if isinstance(level, float) else str(level)
