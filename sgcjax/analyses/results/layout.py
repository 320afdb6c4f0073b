"""How a flat vector of estimates is labelled, and the shape in which a user gets it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax.estimators.pairs.pairwise import square

# The shape that a user gets depends on the arguments of the analysis, such as how many outcomes it
# has. Each alias names the usual shapes, and its `Any` spares users from testing for the others.
Shaped: TypeAlias = pd.Series | pd.DataFrame | Any
PerOutcome: TypeAlias = float | Any


def labels(names: Iterable[Hashable], name: str | None = None) -> pd.Index:
    """An index of column names, in which a tuple stays one name."""
    return pd.Index(list(names), name=name, tupleize_cols=False)


def labelled_matrix(matrix: np.ndarray, rows: pd.Index, columns: pd.Index) -> pd.DataFrame:
    """A table that shares nothing with its arguments, so that a user can edit it freely."""
    return pd.DataFrame(matrix, rows.copy(), columns.copy(), copy=True)


@dataclass(frozen=True, eq=False)
class Layout:
    """Estimates as a Series. In every layout, `index` has a label for each estimate."""

    index: pd.Index

    def shaped(self, flat: np.ndarray, name: str) -> Shaped:
        """A new object that holds `flat`, whose values are called `name`."""
        return pd.Series(flat, self.index.copy(), name=name, copy=True)


@dataclass(frozen=True, eq=False)
class ArrayLayout(Layout):
    """Estimates as an unlabelled array, or as one number if `shape` is empty."""

    shape: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], name: str = "statistic") -> Self:
        if len(shape) > 1:
            names = [f"axis {axis}" for axis in range(len(shape))]
            return cls(pd.MultiIndex.from_product([range(n) for n in shape], names=names), shape)
        return cls(labels(range(shape[0]) if shape else [name], "term"), shape)

    def shaped(self, flat: np.ndarray, name: str) -> Shaped:
        return flat.reshape(self.shape).copy() if self.shape else float(flat[0])


@dataclass(frozen=True, eq=False)
class TableLayout(Layout):
    """Estimates as a DataFrame, which they fill row by row unless `by_column`."""

    rows: pd.Index
    columns: pd.Index
    by_column: bool = False

    @classmethod
    def of(cls, rows: pd.Index, columns: pd.Index, names: tuple[str, str]) -> Self:
        return cls(pd.MultiIndex.from_product([rows, columns], names=names), rows, columns)

    def shaped(self, flat: np.ndarray, name: str) -> Shaped:
        shape = len(self.rows), len(self.columns)
        matrix = flat.reshape(shape[::-1]).T if self.by_column else flat.reshape(shape)
        return labelled_matrix(matrix, self.rows, self.columns)


@dataclass(frozen=True, eq=False)
class PairLayout(Layout):
    """A correlation for each two of `names`, as a symmetric DataFrame."""

    names: pd.Index

    @classmethod
    def of(cls, names: pd.Index) -> Self:
        return cls(pair_index(names, *np.triu_indices(len(names), 1)), names)

    def shaped(self, flat: np.ndarray, name: str) -> Shaped:
        diagonal = {"estimate": 1.0, "se": 0.0}.get(name, np.nan)
        return labelled_matrix(square(flat, len(self.names), diagonal), self.names, self.names)


def pair_index(names: pd.Index, first: np.ndarray, second: np.ndarray) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([names[first], names[second]], names=["first", "second"])


def layout_like(example: object) -> Layout:
    """The layout of what a user's function returned. A dict of numbers becomes a Series."""
    if isinstance(example, Mapping):
        if any(np.ndim(value) for value in example.values()):
            raise InputError("Each value in a statistic's dict must be a single number.")
        return Layout(labels(example, "term"))
    if isinstance(example, pd.Series):
        unnamed = example.index.nlevels == 1 and example.index.name is None
        return Layout(example.index.rename("term") if unnamed else example.index.copy())
    if isinstance(example, pd.DataFrame):
        return TableLayout.of(example.index.copy(), example.columns.copy(), ("row", "column"))
    return ArrayLayout.of(np.shape(example))  # type: ignore[call-overload]
