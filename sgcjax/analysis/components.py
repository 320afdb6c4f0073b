"""Principal components of the latent correlation matrix."""

from functools import cached_property
from numbers import Integral, Real
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax.analysis.cautions import (
    announce,
    describe_fit,
    error_caution,
    flagged_note,
    projection_note,
)
from sgcjax.analysis.delta import Delta
from sgcjax.analysis.latent import latent
from sgcjax.analysis.results import Printed, Summary, critical_value, labels, summarize
from sgcjax.core.eigen import leading_eigenpairs
from sgcjax.estimate.fitted import Estimate

# Two equal eigenvalues are estimated this many standard errors apart about once in a hundred.
_IDENTIFYING_GAP = 3.0


def _eigenvalues(matrix: Array, *, count: int) -> Array:
    return leading_eigenpairs(matrix, count)[0]


def leading(matrix: Array, reference: Array) -> tuple[Array, Array]:
    """The largest eigenvalues and their vectors, as many as `reference` and signed like it."""
    values, vectors = leading_eigenpairs(matrix, reference.shape[1])
    return values, vectors * jnp.where(jnp.sum(vectors * reference, axis=0) < 0, -1, 1)


def _loadings(matrix: Array, reference: Array, *, power: float) -> Array:
    values, vectors = leading(matrix, reference)
    return vectors * values**power if power else vectors


class Components(Printed):
    """Principal components. The loading of greatest magnitude in each is positive.

    Attributes:
        notes: the warnings that were issued for this result.
    """

    def __init__(self, estimate: Estimate, places: list[int], wanted: Any, variance: str) -> None:
        self._estimate, self._variance = estimate, variance
        self._block = block = estimate.block(places)
        self._columns = labels([estimate.table.names[place] for place in places])
        values, vectors = _decompose(block.matrix)
        count = _count(wanted, values)
        self._names = pd.Index([f"PC{number + 1}" for number in range(count)], name="component")
        self._values, self._vectors = values[:count], vectors[:, :count]
        if estimate.parent is not None:
            # A bootstrap replicate keeps the signs of the fit that it was drawn from.
            original = _decompose(estimate.parent.block(places).matrix)[1][:, :count]
            self._vectors *= np.where(np.sum(self._vectors * original, axis=0) < 0, -1, 1)

        # Noise that made one eigenvalue this negative can make a positive one as large.
        least = np.linalg.eigvalsh(block.projection.completed)[0] if block.projected else 0.0
        noise = max(-least, 2 * estimate.floor) if block.projected else 0.0
        self._unsound = self._values <= noise
        tested = min(count + 1, len(values))
        self._spectrum = self._delta(
            _eigenvalues, static={"count": tested}, withhold=values[:tested] <= noise
        )
        consequence = "A standard error is withheld where they could add more than 10% to it."
        flags = flagged_note(estimate, places, consequence)
        notes = [error_caution(estimate, places), self._projection(), flags]
        self.notes = announce([*notes, self._closeness(values[:tested])])

    @property
    def eigenvalues(self) -> pd.Series:
        return pd.Series(self._values, self._names, name="eigenvalue", copy=True)

    @property
    def eigenvalues_se(self) -> pd.Series:
        return pd.Series(
            self._spectrum.variances[: len(self._names)] ** 0.5, self._names, name="se"
        )

    @property
    def explained_share(self) -> pd.Series:
        """Each component's share of the total latent variance."""
        return (self.eigenvalues / len(self._columns)).rename("share")

    @property
    def explained_share_se(self) -> pd.Series:
        return self.eigenvalues_se / len(self._columns)

    @property
    def loadings(self) -> pd.DataFrame:
        """Unit eigenvectors: columns × components."""
        return self._frame(self._vectors)

    @cached_property
    def loadings_se(self) -> pd.DataFrame:
        return self._loading_errors(0)

    @property
    def correlations(self) -> pd.DataFrame:
        """Each column's correlation with each component: its loading × √eigenvalue."""
        return self._frame(self._vectors * np.sqrt(self._values))

    @cached_property
    def correlations_se(self) -> pd.DataFrame:
        return self._loading_errors(0.5)

    def scores(self, rows: Any) -> pd.DataFrame:
        """Each row's expected component scores, given its cells in the components' columns."""
        means = latent(self._estimate, rows, self._block.places).loc[:, self._columns]
        return pd.DataFrame(means.to_numpy(float) @ self._vectors, means.index, self._names)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each component. The eigenvalue's interval is symmetric in its logarithm."""
        values, se = self.eigenvalues, self.eigenvalues_se
        factor = np.exp(critical_value(level, self._estimate.df) * se / values)
        table = {"eigenvalue": values, "se": se, "lower": values / factor, "upper": values * factor}
        table |= {"share": self.explained_share, "share_se": self.explained_share_se}
        return pd.DataFrame(table | {"cumulative": self.explained_share.cumsum()}).reset_index()

    def summary(self, level: float = 0.95) -> Summary:
        """`tidy` as text, with the columns that load most on each component."""
        top = np.argsort(-np.abs(self._vectors), axis=0)[:3].T
        largest = [
            ", ".join(f"{self._columns[row]} {self._vectors[row, k]:+.2f}" for row in rows)
            for k, rows in enumerate(top)
        ]
        heading = [
            f"Latent principal components of {len(self._columns)} columns",
            describe_fit(self._estimate, self._block.places, self._variance),
        ]
        table = self.tidy(level).assign(**{"largest loadings": largest})
        return summarize(heading, table, self.notes)

    def _delta(self, statistic: Any, *arguments: Any, **options: Any) -> Delta:
        options |= {"variance": self._variance, "tolerant": True}
        block = self._block
        return Delta(self._estimate, block.places, block.matrix, statistic, *arguments, **options)

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._columns, self._names, copy=True)

    def _loading_errors(self, power: float) -> pd.DataFrame:
        withhold = np.tile(self._unsound, len(self._columns))
        spread = self._delta(_loadings, self._vectors, static={"power": power}, withhold=withhold)
        return self._frame(np.sqrt(spread.variances).reshape(self._vectors.shape))

    def _projection(self) -> str | None:
        if not self._block.projected:
            return None
        note = f"{projection_note(self._estimate, self._block)} Leading components are still sound."
        if self._unsound.any():
            first = self._names[self._unsound][0]
            note += f" From {first} on they cannot be told from noise, and have no standard errors."
        return note

    def _closeness(self, values: np.ndarray) -> str | None:
        if self._estimate.parent is not None:
            return None
        cov = self._spectrum.cov
        variances = np.diag(cov)[:-1] + np.diag(cov)[1:] - 2 * np.diag(cov, 1)
        # Without standard errors, normal theory gives a lower bound.
        normal = 2 * (values[:-1] ** 2 + values[1:] ** 2) / self._estimate.table.n_rows
        close = np.diff(values) ** 2 < _IDENTIFYING_GAP**2 * np.where(
            variances > 0, variances, normal
        )
        if not close.any():
            return None
        starts, ends = np.flatnonzero(np.diff(close, prepend=False, append=False)).reshape(-1, 2).T
        runs = [
            f"PC{start + 1} {'and' if end == start + 1 else 'to'} PC{end + 1}"
            for start, end in zip(starts, ends, strict=True)
        ]
        return (
            f"Eigenvalues are too close for these components to be identified: {'; '.join(runs)}. "
            "Read each such group as a whole. Its separate loadings and coefficients, and their "
            "standard errors, are unreliable."
        )


def _decompose(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = values[::-1], vectors[:, ::-1]
    # Rounding settles exact ties, as between two columns, in favour of the first.
    largest = np.abs(vectors).round(10).argmax(axis=0)
    return values, vectors * np.sign(vectors[largest, np.arange(len(values))])


def _count(wanted: Any, values: np.ndarray) -> int:
    if wanted is None:
        return len(values)
    if (
        isinstance(wanted, Integral)
        and not isinstance(wanted, bool)
        and 1 <= int(wanted) <= len(values)
    ):
        return int(wanted)
    if isinstance(wanted, Real) and 0 < float(wanted) < 1:
        return int(np.searchsorted(np.cumsum(values)[:-1] / len(values), float(wanted))) + 1
    raise InputError(
        f"n_components={wanted!r} is not possible with {len(values)} columns. Give a count from 1 "
        f"to {len(values)}, or a share of variance below 1, such as 0.8."
    )
