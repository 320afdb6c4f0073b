"""Principal components of the latent correlation matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import Note, note, option
from sgcjax.analyses.cautions import ERRORS_WITHHELD
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import Layout, TableLayout, labels
from sgcjax.analyses.results.parts import Origin, Part, Reorientation
from sgcjax.analyses.results.summary import SummaryTable
from sgcjax.analyses.roles import choose_columns
from sgcjax.analyses.rows.latent import weighted_scores
from sgcjax.analyses.structure.orientation import incongruence_notes, overlaps
from sgcjax.core.eigen import leading_eigenpairs, signed_eigenpairs
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns, TableLike
from sgcjax.estimators.fit import Block, Fit
from sgcjax.estimators.notes import flagged_pair_notes, projection_notes
from sgcjax.uncertainty.distribution import Distribution, Scale
from sgcjax.uncertainty.draws import Draws
from sgcjax.uncertainty.rubin import Pooled
from sgcjax.uncertainty.statistic import Statistic

# Two equal eigenvalues are estimated this many standard errors apart about once in a hundred.
_IDENTIFYING_GAP = 3.0


def _eigenvalues(parameters: Parameters, *, count: int) -> Array:
    return leading_eigenpairs(jnp.asarray(parameters.correlation), count)[0]


def _loadings(parameters: Parameters, reference: Array, *, as_correlations: bool) -> Array:
    values, vectors = signed_eigenpairs(jnp.asarray(parameters.correlation), reference)
    return vectors * jnp.sqrt(values) if as_correlations else vectors


@result_class
class Components(Estimates):
    """Principal components. The loading of greatest magnitude in each is positive.

    `estimate`, `se`, `cov` and `conf_int` are those of the eigenvalues. `parts` has the same for
    the loadings.
    """

    @property
    def eigenvalues(self) -> pd.Series:
        return self._main.value("eigenvalue")

    @property
    def eigenvalues_se(self) -> pd.Series:
        return self._main.se()

    @property
    def explained_share(self) -> pd.Series:
        """Each component's share of the total latent variance."""
        return self._all_parts()["explained_share"].value("share")

    @property
    def explained_share_se(self) -> pd.Series:
        return self._all_parts()["explained_share"].se()

    @property
    def loadings(self) -> pd.DataFrame:
        """Unit eigenvectors: columns × components."""
        return self._parts["loadings"].value("loading")

    @property
    def loadings_se(self) -> pd.DataFrame:
        return self._parts["loadings"].se()

    @property
    def correlations(self) -> pd.DataFrame:
        """Each column's correlation with each component: its loading × √eigenvalue."""
        return self._parts["correlations"].value("correlation")

    @property
    def correlations_se(self) -> pd.DataFrame:
        return self._parts["correlations"].se()

    def scores(self, rows: TableLike) -> pd.DataFrame:
        """Each row's expected component scores, given its cells in the components' columns."""
        return weighted_scores(self._origin.fits, rows, self.loadings)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each component. The eigenvalue's interval is symmetric in its logarithm.

        A bootstrapped or pooled result begins with the columns of `Estimates.tidy`.
        """
        usual = super().tidy(level)
        table = usual[["component", "estimate", "se", "lower", "upper"]]
        table = table.rename(columns={"estimate": "eigenvalue"}).assign(
            share=self.explained_share.to_numpy(),
            share_se=self.explained_share_se.to_numpy(),
            cumulative=self.explained_share.cumsum().to_numpy(),
        )
        if isinstance(self._main.distribution, Draws | Pooled):
            return usual.join(table.drop(columns=usual.columns, errors="ignore"))
        return table

    def _tables(self, level: float) -> list[SummaryTable]:
        table, loadings = self.tidy(level), self.loadings
        largest = [
            ", ".join(f"{name} {value:+.2f}" for name, value in own.iloc[top].items())
            for _, own in loadings.items()
            for top in [np.argsort(-own.abs().to_numpy())[:3]]
        ]
        columns = ["component", "eigenvalue", "se", "lower", "upper", "share", "share_se"]
        shown = table[[*columns, "cumulative"]].assign(**{"largest loadings": largest})
        return [SummaryTable(table, shown)]

    def _all_parts(self) -> Mapping[str, Part]:
        n_columns = self._parts["loadings"].size // self._main.size
        return {**self._parts, "explained_share": self._main.rescaled(1 / n_columns)}

    def _specification(self) -> list[object]:
        return [set(self._origin.columns)]

    def _reorientation(self, target: Estimates) -> dict[str, Reorientation]:
        if not isinstance(target, Components):
            return {}
        own = self.loadings
        if (products := overlaps(own, target.loadings)) is None:
            return {}
        # A component that the target lacks keeps its sign.
        signs = np.where(
            np.pad(np.diag(products), (0, own.shape[1] - min(products.shape))) < 0, -1, 1
        )
        return dict.fromkeys(
            ("loadings", "correlations"), Reorientation.of_signs(np.tile(signs, len(own)))
        )

    def _mismatch_notes(self, target: Estimates) -> list[Note]:
        if not isinstance(target, Components):
            return []
        return incongruence_notes(self.loadings, target.loadings, "Use fewer components.")


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The eigenvalues and eigenvectors of some columns' matrix at the estimate.

    Attributes:
        values: all the eigenvalues, from the largest down.
        vectors: the eigenvectors of the components that are kept.
        noise: an eigenvalue no larger than this cannot be told from an artefact of projection.
    """

    block: Block
    values: np.ndarray
    vectors: np.ndarray
    noise: float

    @classmethod
    def of(cls, fit: Fit, columns: list[int], n_components: float | None) -> Self:
        block = fit.block(columns)
        values, vectors = np.linalg.eigh(block.matrix)
        values, vectors = values[::-1], vectors[:, ::-1]
        # Rounding settles exact ties, as between two columns, in favour of the first.
        largest = np.abs(vectors).round(10).argmax(axis=0)
        vectors = vectors * np.sign(vectors[largest, np.arange(len(values))])
        noise = 0.0
        if block.projected:
            # Noise that made one eigenvalue this negative can make a positive one as large.
            noise = max(-np.linalg.eigvalsh(block.projection.completed)[0], 2 * fit.estimator.floor)
        return cls(block, values, vectors[:, : _count(n_components, values)], noise)

    @property
    def count(self) -> int:
        return self.vectors.shape[1]

    @property
    def unsound(self) -> np.ndarray:
        """Which of the kept components cannot be told from noise."""
        return self.values[: self.count] <= self.noise


def pca(fit: Fit, columns: Columns | None, n_components: float | None, variance: str) -> Components:
    chosen = choose_columns(fit.table, columns)
    return components(fit, Decomposition.of(fit, chosen, n_components), variance)


def components(fit: Fit, found: Decomposition, variance: str) -> Components:
    uncertainty, block, count = fit.uncertainty.with_variance(variance), found.block, found.count

    def estimated(statistic: Statistic, value: np.ndarray, withhold: np.ndarray) -> Distribution:
        point = fit.point(block.columns, block.matrix, value.ravel())
        return uncertainty.propagate(statistic, point, withhold=withhold, tolerant=True)

    def loadings(*, as_correlations: bool) -> Part:
        options = (("as_correlations", as_correlations),)
        statistic = Statistic(_loadings, (found.vectors,), options, at_mean=True)
        value = found.vectors * np.sqrt(found.values[:count]) if as_correlations else found.vectors
        return Part(estimated(statistic, value, np.tile(found.unsound, len(value))), layout)

    names = pd.Index([f"PC{number + 1}" for number in range(count)], name="component")
    layout = TableLayout.of(labels(fit.names(block.columns)), names, ("column", "component"))
    # One more eigenvalue is needed, to tell whether the last component stands apart.
    leading = found.values[: count + 1]
    statistic = Statistic(_eigenvalues, options=(("count", len(leading)),))
    spectrum = estimated(statistic, leading, leading <= found.noise)

    if_projected = "Leading components are still sound."
    if found.unsound.any():
        first = names[found.unsound][0]
        if_projected += (
            f" From {first} on they cannot be told from noise, and have no standard errors."
        )
    notes = [
        *uncertainty.cautions(block.columns),
        *projection_notes(fit, block, if_projected),
        *flagged_pair_notes(fit, block.columns, ERRORS_WITHHELD),
        *([] if uncertainty.deferred else _closeness_notes(spectrum, fit.table.n_rows)),
    ]
    title = f"Latent principal components of {len(block.columns)} columns"
    return Components(
        _parts={
            "eigenvalues": Part(spectrum.select(np.arange(count)), Layout(names), Scale.LOG),
            "loadings": loadings(as_correlations=False),
            "correlations": loadings(as_correlations=True),
        },
        _origin=Origin.of(title, fit, block.columns, uncertainty, estimand="Eigenvalue"),
        notes=tuple(notes),
    )


def _closeness_notes(spectrum: Distribution, n_rows: int) -> list[Note]:
    values, cov = spectrum.value, spectrum.covariance
    variances = np.diag(cov)[:-1] + np.diag(cov)[1:] - 2 * np.diag(cov, 1)
    # Where there are no standard errors, normal theory gives a lower bound for them.
    variances = np.where(
        variances > 0, variances, 2 * (values[:-1] ** 2 + values[1:] ** 2) / n_rows
    )
    close = np.diff(values) ** 2 < _IDENTIFYING_GAP**2 * variances
    starts, ends = np.flatnonzero(np.diff(close, prepend=False, append=False)).reshape(-1, 2).T
    runs = [
        f"PC{start + 1} {'and' if end == start + 1 else 'to'} PC{end + 1}"
        for start, end in zip(starts, ends, strict=True)
    ]
    text = (
        f"Eigenvalues are too close for these components to be identified: {'; '.join(runs)}. "
        "Read each such group as a whole. Its separate loadings and coefficients, and their "
        "standard errors, are unreliable."
    )
    return [note("close_eigenvalues", text)] if runs else []


def _count(wanted: object, values: np.ndarray) -> int:
    if wanted is None:
        return len(values)
    is_count = isinstance(wanted, Integral) and not isinstance(wanted, bool)
    if isinstance(wanted, Real) and is_count and 1 <= float(wanted) <= len(values):
        return int(float(wanted))
    if isinstance(wanted, Real) and 0 < float(wanted) < 1:
        return int(np.searchsorted(np.cumsum(values)[:-1] / len(values), float(wanted))) + 1
    raise InputError(
        option("n_components", wanted, flag="--components")
        + f" is not possible with {len(values)} columns. Give a count from 1 to {len(values)}, or "
        "a share of variance below 1, such as 0.8."
    )
