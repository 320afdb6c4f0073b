"""The likelihood fit: EM from the rank estimate, with expectation propagation as its E-step."""

from collections import deque
from dataclasses import replace

import numpy as np

from sgcjax.data.column import MISSING
from sgcjax.data.new_rows import GAP, own_steps
from sgcjax.data.table import Table
from sgcjax.estimate.fitted import Estimate, Likelihood
from sgcjax.estimate.margins import Margin, moved
from sgcjax.estimate.posterior import Copula
from sgcjax.estimate.progress import progress
from sgcjax.estimate.resources import Resources

MOST_ITERATIONS = 300
# EM stops when no parameter moves by this many times 1/√n. It covers a share f of the remaining
# distance at each step, where a standard error is about 1/√(nf), so even at f = 0.01 what remains
# is a tenth of a standard error.
_TOLERANCE = 0.01
_HISTORY = 10
_COLUMNS_PER_PSEUDO_ROW = 6


def with_likelihood(estimate: Estimate) -> Estimate:
    """`estimate` with its matrix refined by EM. It issues no warnings, so resampling can call it."""
    table, parent = estimate.table, estimate.parent
    size = len(table.columns)
    if parent is not None and parent.likelihood is not None and parent.table.names == table.names:
        start = parent.likelihood
    else:
        # EM is slow to leave the edge of the positive definite matrices.
        matrix = estimate.whole.matrix
        share = max(0.0, min(0.5, np.sqrt(size / table.n_rows)) - np.linalg.eigvalsh(matrix)[0])
        matrix = (1 - share) * matrix + share * np.eye(size)
        start = Likelihood(matrix, np.zeros(size), np.ones(size), False, 0)
    return replace(estimate, likelihood=maximise(table, start, estimate.resources))


def maximise(table: Table, start: Likelihood, resources: Resources) -> Likelihood:
    """Run EM, sped up by Anderson's extrapolation (Walker and Ni, SIAM J. Numer. Anal. 2011)."""
    step = _Step(table, resources)
    point = _pack(start.correlation, start.mean, start.scale)
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_HISTORY)
    converged, iterations = False, 0
    for _ in progress(range(MOST_ITERATIONS), "Likelihood fit"):
        image = step(point)
        iterations += 1
        if converged := bool(np.abs(image - point).max() < _TOLERANCE / np.sqrt(step.rows)):
            break
        history.append((image, image - point))
        point = _extrapolate(history, len(table.columns))
    return Likelihood(*_unpack(image, len(table.columns)), converged, iterations)


def _extrapolate(history: deque[tuple[np.ndarray, np.ndarray]], size: int) -> np.ndarray:
    """The mix of recent EM results whose steps most nearly cancel, as far as it is safe."""
    images, moves = map(np.array, zip(*history, strict=True))
    if len(history) < 2:
        return images[-1]
    mix = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-8)[0]
    leap = -mix @ np.diff(images, axis=0)
    leap /= max(1, np.abs(leap).max() / 0.25)
    # The variance in no direction may fall by more than half, which keeps the matrix definite.
    whiten = np.linalg.inv(np.linalg.cholesky(_unpack(images[-1], size)[0]))
    fall = 1 - np.linalg.eigvalsh(whiten @ _unpack(images[-1] + leap, size)[0] @ whiten.T)[0]
    return images[-1] + leap / max(1, 2 * fall)


def _pack(correlation: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.concatenate([mean, np.log(scale), correlation[np.triu_indices(len(mean), 1)]])


def _unpack(point: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    upper = np.zeros((size, size))
    upper[np.triu_indices(size, 1)] = point[2 * size :]
    return upper + upper.T + np.eye(size), point[:size], np.exp(point[size : 2 * size])


class _Step:
    """One step of EM. It keeps every row's sites, so that one sweep a step is enough."""

    def __init__(self, table: Table, resources: Resources) -> None:
        self.resources = resources
        self.margins = [Margin.of(column) for column in table.columns]
        steps = own_steps(table.columns)
        seen = (steps != GAP).any(axis=1)
        self.steps = steps[seen]
        weights = np.ones(len(self.steps)) if table.weights is None else table.weights[seen]
        # Kish's effective number of rows, against which the pseudo-rows are counted.
        self.rows = weights.sum() ** 2 / (weights**2).sum()
        self.weights = weights * (self.rows / weights.sum())
        self.pseudo_rows = max(1.0, len(self.margins) / _COLUMNS_PER_PSEUDO_ROW)
        self.sites = np.zeros((2, *self.steps.shape), dtype=np.float32)
        self.sweeps = 2
        self.gappy = np.array([(column.codes[seen] == MISSING).any() for column in table.columns])
        self.two_valued = np.array([len(column.values) == 2 for column in table.columns])

    def __call__(self, point: np.ndarray) -> np.ndarray:
        size = len(self.margins)
        correlation, mean, scale = _unpack(point, size)
        copula = Copula(moved(self.margins, mean, scale), correlation, self.resources)
        first, second = np.zeros(size), np.zeros((size, size))
        for rows in copula.chunks(len(self.steps)):
            weights = self.weights[rows]
            found = copula.given(
                self.steps[rows], weights=weights, sites=self.sites[:, rows], sweeps=self.sweeps
            )
            self.sites[:, rows] = found.sites
            scores = mean + scale * found.mean
            first += weights @ scores
            second += (scores.T * weights) @ scores + found.covariance * np.outer(scale, scale)
        self.sweeps = 1

        # The pseudo-rows are independent standard normal scores.
        total = self.rows + self.pseudo_rows
        mean = first / total
        covariance = (second + self.pseudo_rows * np.eye(size)) / total - np.outer(mean, mean)
        scale = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(scale, scale)
        # One cutoff cannot tell a mean from a scale, so the mean alone moves it.
        cutoff = np.array([margin.edges[0] for margin in self.margins])
        mean = np.where(self.two_valued, cutoff - (cutoff - mean) / scale, mean)
        # A column without gaps shows its true margin.
        scale = np.where(self.gappy & ~self.two_valued, scale, 1)
        return _pack(correlation, np.where(self.gappy, mean, 0), scale)
