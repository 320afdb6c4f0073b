"""Columns cut into a few bands of values, and their contingency tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from sgcjax.analyses.checking.simulated import Simulation
from sgcjax.core.cells import cell_probabilities
from sgcjax.core.normal import FAR
from sgcjax.data.column import MISSING, Column
from sgcjax.estimators.fit import Fit
from sgcjax.runtime.kernels import Effort, run
from sgcjax.runtime.progress import progress

# The shares of a column at which its bands end, in order of preference, and the most bands.
FINE = ((0.2, 0.8, 0.05, 0.95, 0.4, 0.6), 8)
COARSE = ((0.3, 0.7), 3)
_NARROWEST = 0.03
_BLOCK = 64
_SMOOTHING_ROWS = 100


@dataclass(frozen=True, eq=False)
class Bands:
    """One column's bands.

    Attributes:
        ends: the highest code in each band but the last.
        codes: each row's band, or `MISSING`.
    """

    column: Column
    ends: np.ndarray
    codes: np.ndarray

    @classmethod
    def of(cls, column: Column, targets: Sequence[float], most: int) -> Self:
        """Bands that end near the `targets`. Each level or mass has its own, if there is room."""
        shares = np.cumsum(column.counts)[:-1] / column.counts.sum()
        ends = list(column.jumps) if len(column.jumps) < most else []
        for target in targets:
            code = np.abs(shares - target).argmin()
            gap = np.abs(shares[ends] - shares[code]).min(initial=1)
            if gap >= _NARROWEST and len(ends) + 1 < most:
                ends.append(code)
        ordered = np.unique(ends)
        codes = np.where(column.codes == MISSING, MISSING, np.searchsorted(ordered, column.codes))
        return cls(column, ordered, codes.astype(np.int16))


class Tables(NamedTuple):
    """Contingency tables of the same size, each of two or three columns.

    Attributes:
        columns: tables × their columns' indices.
        cells: tables × rows, with each row's cell. A row with a gap has one more, unused, cell.
        observed, fitted: tables × cells, with each cell's share of the rows.
        scores: tables × cells × parameters, with the derivatives of the logarithm of `fitted`.
        cutoffs: tables × columns × the latent limits between bands.
        n_rows: each table's effective number of rows.
    """

    columns: np.ndarray
    cells: np.ndarray
    observed: np.ndarray
    fitted: np.ndarray
    scores: np.ndarray
    cutoffs: np.ndarray
    n_rows: np.ndarray


def tables_of(
    fit: Fit, bands: Mapping[int, Bands], size: int, columns: np.ndarray, correlation: np.ndarray
) -> Iterator[Tables]:
    """The table of each row of `columns`, with `size` bands a side, some tables at a time."""
    n_rows, order = fit.table.n_rows, columns.shape[1]
    weights = np.ones(n_rows) if fit.table.weights is None else fit.table.weights
    step = int(np.clip(fit.resources.memory // (200 * n_rows), 1, _BLOCK))
    used = np.unique(columns).tolist()
    simulation = Simulation.of(fit, used, [bands[index].ends for index in used]) if used else None
    if simulation is not None:
        correlation = correlation.copy()
        correlation[np.ix_(used, used)] = simulation.correlation
    for start in progress(range(0, len(columns), step), "Checking"):
        own = columns[start : start + step]
        cells = np.array([_cells([bands[index].codes for index in table], size) for table in own])
        totals, squares = (
            np.array([np.bincount(row, power, size**order + 1)[:-1] for row in cells])
            for power in (weights, weights**2)
        )
        total = np.maximum(totals.sum(axis=1), np.finfo(float).tiny)
        observed = totals / total[:, None]
        cutoffs = _cutoffs(observed.reshape(-1, *[size] * order))
        first, second = np.triu_indices(order, 1)
        padded = np.arange(_BLOCK).clip(max=len(own) - 1)
        inputs = cutoffs[padded], correlation[own[:, first], own[:, second]][padded]
        slopes, fitted = (one[: len(own)] for one in run(_fitted, *inputs, effort=Effort.USUAL))
        # The probabilities are accurate to about 1e-12, so the least of them give no score.
        scores = slopes / np.maximum(fitted, 1e-8)[..., None]
        effective = total**2 / np.maximum(squares.sum(axis=1), np.finfo(float).tiny)
        if simulation is not None:
            # The copula without covariates then gives only the scores, and smooths the rare cells.
            copies = np.tile(weights, len(simulation.codes[0]))
            fitted = fitted * _SMOOTHING_ROWS
            for shares, table in zip(fitted, np.searchsorted(used, own), strict=True):
                drawn = _cells([simulation.codes[at].ravel() for at in table], size)
                shares += np.bincount(drawn, copies, size**order + 1)[:-1]
                shares /= shares.sum()
            effective = effective / (1 + n_rows / len(copies))
        yield Tables(own, cells, observed, fitted.clip(0), scores, cutoffs, effective)


def _cells(codes: Sequence[np.ndarray], size: int) -> np.ndarray:
    cells, gap = np.zeros(len(codes[0]), np.int16), np.False_
    for own in codes:
        cells, gap = cells * size + own, gap | (own == MISSING)
    return np.where(gap, size ** len(codes), cells)


def _cutoffs(observed: np.ndarray) -> np.ndarray:
    """Each table's own cutoffs, since its rows can differ from the others' by their gaps."""
    axes = set(range(1, observed.ndim))
    margins = np.stack([observed.sum(tuple(axes - {axis})) for axis in sorted(axes)], axis=1)
    below = np.cumsum(margins, axis=-1)[..., :-1]
    return scipy.special.ndtri(np.where(below > 1 - 1e-12, 1, below)).clip(-FAR, FAR)


def _fitted(cutoffs: Array, correlations: Array) -> tuple[Array, Array]:
    """Each table's derivatives in its cutoffs and correlations, and its probabilities."""

    def probabilities(parameters: Array) -> tuple[Array, Array]:
        own, rest = jnp.split(parameters, [cutoffs[0].size])
        return (cell_probabilities(own.reshape(cutoffs.shape[1:]), rest).ravel(),) * 2

    parameters = jnp.hstack([cutoffs.reshape(len(cutoffs), -1), correlations])
    return jax.vmap(jax.jacfwd(probabilities, has_aux=True))(parameters)
