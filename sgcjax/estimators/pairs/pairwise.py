"""Tau and the latent correlation of every pair, each from the rows that the pair shares."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgcjax.data.column import MISSING
from sgcjax.data.table import Table
from sgcjax.estimators.pairs.concordance import Batch, Concordance
from sgcjax.estimators.pairs.cutoffs import CutoffSets
from sgcjax.estimators.pairs.inversion import Roots, compile_ahead
from sgcjax.estimators.pairs.status import Status
from sgcjax.runtime.blas import one_blas_thread
from sgcjax.runtime.kernels import meanwhile
from sgcjax.runtime.resources import Resources

_BOUNDARY_LIMIT = 0.999
_CHUNK_CELLS = 2**22


class Intermediates(NamedTuple):
    """What the fit worked out that standard errors would otherwise compute again."""

    cutoffs: CutoffSets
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

    usable = np.flatnonzero(status == Status.OK)
    rho = np.full(len(tau), np.nan)
    effective_rows = weight[usable] ** 2 / squares[usable]
    rho[usable], at_end = _invert(cutoffs, pairs[:, usable], tau[usable], effective_rows, resources)
    status[usable[at_end]] = Status.BOUNDARY
    # A copied column belongs at the boundary too, though ties can keep its tau short of the end.
    strong = np.flatnonzero((status == Status.OK) & (np.abs(rho) > 0.9))
    strong = strong[~cutoffs.discrete[cutoffs.of_pairs(pairs[:, strong])].all(axis=0)]
    status[strong[_constant_or_copied(concordance.codes, pairs[:, strong])[1]]] = Status.BOUNDARY
    rho = np.where(status == Status.BOUNDARY, rho.clip(-_BOUNDARY_LIMIT, _BOUNDARY_LIMIT), rho)

    return Pairwise(
        square(tau, size, _tau_with_self(table)),
        square(rho, size, 1.0),
        rows.astype(np.int64),
        square(status, size, Status.OK),
        Intermediates(cutoffs, concordance, batches),
    )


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


def _invert(
    cutoffs: CutoffSets, pairs: np.ndarray, tau: np.ndarray, rows: np.ndarray, resources: Resources
) -> tuple[np.ndarray, np.ndarray]:
    """The roots, and which pairs lay at or past the end of their bridge's range."""
    both = cutoffs.of_pairs(pairs)
    roots = Roots(cutoffs, both, resources)
    roots.solve_weak(tau)
    at_end, rest = np.zeros(len(tau), bool), roots.pending
    if len(rest):
        sign = np.where(tau[rest] < 0, -1, 1)
        end = cutoffs.greatest_tau(both[0, rest], both[1, rest], sign)
        at_end[rest] = np.abs(tau[rest]) >= end - 1e-14
        # Adding half a count to a 2 × 2 table's empty cell moves tau by 1/n. It is never moved more
        # than halfway to 0, so that it keeps its sign.
        corrected = sign * np.maximum(end - 1 / rows[rest], end / 2)
        tau = tau.copy()
        tau[rest] = np.where(at_end[rest], corrected, tau[rest])
        roots.solve_rest(tau)
    return roots.rho, at_end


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
