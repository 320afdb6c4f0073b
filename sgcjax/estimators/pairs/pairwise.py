"""Tau and the latent correlation of every pair, each from the rows that the pair shares."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgcjax.core import boundary
from sgcjax.data.column import MISSING
from sgcjax.data.table import Table
from sgcjax.estimators.pairs.concordance import Batch, Concordance
from sgcjax.estimators.pairs.cutoffs import CutoffSets
from sgcjax.estimators.pairs.inversion import Roots, compile_ahead
from sgcjax.estimators.pairs.status import Status
from sgcjax.runtime.blas import one_blas_thread
from sgcjax.runtime.kernels import meanwhile
from sgcjax.runtime.resources import Resources

_CHUNK_CELLS = 2**22


class Intermediates(NamedTuple):
    """What the fit worked out that standard errors would otherwise compute again."""

    roots: Roots
    concordance: Concordance
    batches: list[Batch] | None


@dataclass(frozen=True, eq=False)
class Pairwise:
    """p × p arrays. `rows` counts the shared rows, and `status` holds `Status` numbers."""

    tau: np.ndarray
    correlation: np.ndarray
    rows: np.ndarray
    status: np.ndarray
    intermediates: Intermediates | None = None

    def __reduce__(self) -> tuple[type["Pairwise"], tuple[np.ndarray, ...]]:
        # The intermediates only save time, and are many times the size of the table.
        return Pairwise, (self.tau, self.correlation, self.rows, self.status)


@one_blas_thread()
def estimate_pairs(table: Table, resources: Resources) -> Pairwise:
    size = len(table.columns)
    pairs = np.array(np.triu_indices(size, 1))
    concordance = Concordance(table, resources)

    def prepare_bridges() -> CutoffSets:
        cutoffs = CutoffSets.of(table)
        compile_ahead(cutoffs, cutoffs.of_pairs(pairs), resources)
        return cutoffs

    with meanwhile(prepare_bridges, resources) as prepared:
        totals, batches = concordance.totals(pairs)
    cutoffs = prepared()

    rows = shared_weight(table, None)
    weight, squares = (rows, rows)
    if table.weights is not None:
        weight, squares = (
            shared_weight(table, table.weights),
            shared_weight(table, table.weights**2),
        )
    weight, squares, seen = weight[*pairs], squares[*pairs], rows[*pairs] > 1
    tau = np.divide(totals, weight**2 - squares, out=np.full(len(totals), np.nan), where=seen)

    status = np.where(rows[*pairs] > 0, Status.OK, Status.NEVER_TOGETHER).astype(np.int8)
    null = np.flatnonzero((status == Status.OK) & ~(np.abs(tau) > 1e-10))
    status[null[_constant_or_copied(concordance.codes, pairs[:, null])[0]]] = Status.CONSTANT

    roots = Roots(cutoffs, cutoffs.of_pairs(pairs), resources)
    effective_rows = np.divide(weight**2, squares, out=np.ones(len(tau)), where=seen)
    at_end = _invert(roots, np.where(status == Status.OK, tau, np.nan), effective_rows)
    status[at_end], rho = Status.BOUNDARY, roots.rho
    # A copied column belongs at the boundary too, though ties can keep its tau short of the end.
    strong = np.flatnonzero((status == Status.OK) & (np.abs(rho) > 0.9))
    strong = strong[~cutoffs.discrete[roots.pairs[:, strong]].all(axis=0)]
    status[strong[_constant_or_copied(concordance.codes, pairs[:, strong])[1]]] = Status.BOUNDARY
    rho = np.where(status == Status.BOUNDARY, rho.clip(-boundary.LIMIT, boundary.LIMIT), rho)

    return Pairwise(
        square(tau, size, _tau_with_self(table)),
        square(rho, size, 1.0),
        rows.astype(np.int64),
        square(status, size, Status.OK),
        Intermediates(roots, concordance, batches),
    )


def pair_numbers(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    """Where these pairs of columns come, row by row along the upper triangle."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    return np.asarray(low * (2 * size - low - 3) // 2 + high - 1)


def square(values: np.ndarray, size: int, diagonal: float | np.ndarray) -> np.ndarray:
    """The symmetric matrix with `values` above its diagonal, row by row."""
    matrix = np.empty((size, size), values.dtype)
    first, second = np.triu_indices(size, 1)
    matrix[first, second] = matrix[second, first] = values
    np.fill_diagonal(matrix, diagonal)
    return matrix


def shared_weight(table: Table, weights: np.ndarray | None) -> np.ndarray:
    """For every two columns, the weight of the rows that have both."""
    present = np.stack([column.codes != MISSING for column in table.columns])
    total = np.zeros((len(present), len(present)))
    step = max(1, _CHUNK_CELLS // len(present))
    for start in range(0, table.n_rows, step):
        part = present[:, start : start + step].astype(np.float32 if weights is None else float)
        if weights is not None:
            part *= np.sqrt(weights[start : start + step])
        total += part @ part.T
    return total


def _invert(roots: Roots, tau: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Solve every pair that has a tau, and say which lay at or past the end of their range."""
    roots.solve_weak(tau)
    at_end, rest = np.zeros(len(tau), bool), roots.pending(tau)
    if len(rest):
        first, second = roots.pairs[:, rest]
        end = roots.cutoffs.greatest_tau(first, second, np.where(tau[rest] < 0, -1, 1))
        tau = tau.copy()
        tau[rest], at_end[rest] = boundary.corrected(tau[rest], end, rows[rest])
        roots.solve_rest(tau)
    return at_end


def _constant_or_copied(codes: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """On each pair's shared rows: is either column constant, and are their ranks the same?"""
    findings = np.zeros((2, pairs.shape[1]), bool)
    step = max(1, _CHUNK_CELLS // codes.shape[1])
    for start in range(0, pairs.shape[1], step):
        x, y = codes[pairs[:, start : start + step]].astype(np.int64)
        keys = np.sort(np.where((x == MISSING) | (y == MISSING), -1, x << 32 | y), axis=1)
        shared = keys[:, :-1] >= 0
        x_changes, y_changes = (
            np.sign(np.diff(z)) * shared for z in (keys >> 32, keys & 0xFFFFFFFF)
        )
        findings[:, start : start + step] = (
            ~x_changes.any(axis=1) | ~y_changes.any(axis=1),
            (x_changes == y_changes).all(axis=1) | (x_changes == -y_changes).all(axis=1),
        )
    return findings


def _tau_with_self(table: Table) -> np.ndarray:
    """Tau-a of each column with itself: the share of its pairs of rows that are not tied."""
    taus = []
    for column in table.columns:
        total, squares = column.counts.sum(), column.counts.sum()
        if table.weights is not None:
            squares = np.sum(table.weights[column.codes != MISSING] ** 2)
        taus.append((total**2 - np.sum(column.counts**2)) / max(total**2 - squares, 1e-300))
    return np.array(taus)
