"""The likelihood fit: EM from the rank estimate, with expectation propagation as its E-step.

The parameters travel as one vector, a *point*: each column's mean, the log of each column's scale,
and the correlations.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from sgcjax.data.new_rows import GAP, own_steps
from sgcjax.data.table import Table
from sgcjax.estimate.fitted import Estimate, Likelihood
from sgcjax.estimate.margins import Margin, moved
from sgcjax.estimate.posterior import Copula
from sgcjax.estimate.progress import progress
from sgcjax.estimate.resources import Resources

MOST_ITERATIONS = 300
# EM stops when no parameter moves by this many times 1/√n. A step covers a share f of the distance
# left, where a standard error is about 1/√(nf), so even at f = 0.01 a fifth of one is left.
_TOLERANCE = 0.02
_LEAST_PSEUDO_ROWS = 2.0
_COLUMNS_PER_PSEUDO_ROW = 6
_HISTORY = 10
# A step this much longer than the last shows that the history no longer describes the surface.
_RESTART = 1.5
_LONGEST_LEAP = 0.25
# Keeps a step within about ten times that of plain EM.
_DAMPING = 0.1


def with_likelihood(estimate: Estimate) -> Estimate:
    """`estimate` refined by EM. It issues no warnings, so resampling can call it freely."""
    table, matrix = estimate.table, estimate.whole.matrix
    size = len(table.columns)
    # EM is slow to leave the edge of the positive definite matrices, so it starts inside.
    share = max(0.0, min(0.5, np.sqrt(size / table.n_rows)) - np.linalg.eigvalsh(matrix)[0])
    matrix = (1 - share) * matrix + share * np.eye(size)
    start = Likelihood(matrix, np.zeros(size), np.ones(size), False, 0)
    return replace(estimate, likelihood=maximise(table, start, estimate.resources))


def maximise(table: Table, start: Likelihood, resources: Resources) -> Likelihood:
    """Run EM, sped up by scoring and by Anderson's extrapolation. The last step is plain EM."""
    em, size = _EM(table, resources), len(table.columns)
    point = _pack(start.correlation, start.mean * em.free_mean, np.log(start.scale) * em.free_scale)
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_HISTORY)
    for iteration in progress(range(1, MOST_ITERATIONS + 1), "Likelihood fit"):
        image, hidden = em.step(point)
        if np.abs(image - point).max() < _TOLERANCE / np.sqrt(em.rows):
            return Likelihood(*_unpack(image, size), True, iteration)
        move = _shortened(point, em.lengthen(point, image, hidden), size)
        if history and np.linalg.norm(move) > _RESTART * np.linalg.norm(history[-1][1]):
            history.clear()
        history.append((point + move, move))
        point = point + move + _shortened(point + move, _leap(history), size)
    return Likelihood(*_unpack(image, size), False, MOST_ITERATIONS)


def _leap(history: deque[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The way on to the mix of recent points whose moves most nearly cancel.

    Walker and Ni, "Anderson acceleration for fixed-point iterations", SIAM J. Numer. Anal. 2011.
    """
    points, moves = map(np.array, zip(*history, strict=True))
    mix = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-8)[0]
    leap = -mix @ np.diff(points, axis=0)
    # Where the likelihood is not concave, the moves cancel downhill.
    return leap * ((leap + moves[-1]) @ moves[-1] > 0)


def _shortened(point: np.ndarray, move: np.ndarray, size: int) -> np.ndarray:
    """As much of `move` as leaves half of the variance in every direction, so stays definite."""
    move = move / max(1, np.abs(move).max() / _LONGEST_LEAP)
    whiten = np.linalg.inv(np.linalg.cholesky(_unpack(point, size)[0]))
    fall = 1 - np.linalg.eigvalsh(whiten @ _unpack(point + move, size)[0] @ whiten.T)[0]
    return move / max(1, 2 * fall)


def _pack(correlation: np.ndarray, mean: np.ndarray, log_scale: np.ndarray) -> np.ndarray:
    return np.concatenate([mean, log_scale, correlation[np.triu_indices(len(mean), 1)]])


def _unpack(point: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    upper = np.zeros((size, size))
    upper[np.triu_indices(size, 1)] = point[2 * size :]
    return upper + upper.T + np.eye(size), point[:size], np.exp(point[size : 2 * size])


class _EM:
    """The steps of EM on one table. Every row's sites are kept, so one sweep a step is enough."""

    def __init__(self, table: Table, resources: Resources) -> None:
        self.resources, self.size = resources, len(table.columns)
        self.margins = [Margin.of(column) for column in table.columns]
        steps = own_steps(table.columns)
        seen = (steps != GAP).any(axis=1)
        self.steps = steps[seen]
        weights = np.ones(len(self.steps)) if table.weights is None else table.weights[seen]
        # Kish's effective number of rows, against which the pseudo-rows are counted.
        self.rows = weights.sum() ** 2 / (weights**2).sum()
        self.weights = weights * (self.rows / weights.sum())
        self.pseudo_rows = max(_LEAST_PSEUDO_ROWS, self.size / _COLUMNS_PER_PSEUDO_ROW)
        self.sites = np.zeros((2, *self.steps.shape), dtype=np.float32)
        self.sweeps = 2
        # A column without gaps shows its true margin. One cutoff cannot tell a mean from a scale.
        self.two_valued = np.array([len(column.values) == 2 for column in table.columns])
        self.free_mean = (self.steps == GAP).any(axis=0)
        self.free_scale = self.free_mean & ~self.two_valued

    def step(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next point of plain EM, and the mean covariance that the rows leave unknown."""
        correlation, mean, scale = _unpack(point, self.size)
        copula = Copula(moved(self.margins, mean, scale), correlation, self.resources)
        total = self.rows + self.pseudo_rows
        # The pseudo-rows are independent standard normal scores.
        first, second = np.zeros(self.size), np.eye(self.size) * self.pseudo_rows / total
        hidden = np.zeros_like(second)
        for rows in copula.chunks(len(self.steps)):
            shares = self.weights[rows] / total
            found = copula.given(
                self.steps[rows], weights=shares, sites=self.sites[:, rows], sweeps=self.sweeps
            )
            self.sites[:, rows] = found.sites
            scores = mean + scale * found.mean
            first += shares @ scores
            second += (scores.T * shares) @ scores
            hidden += found.covariance
        self.sweeps = 1

        # The correction for skewness does not promise a covariance, and EM's result must be one.
        values, vectors = np.linalg.eigh(hidden)
        hidden -= (vectors * np.minimum(values, 0)) @ vectors.T
        covariance = second + hidden * np.outer(scale, scale) - np.outer(first, first)
        spread = np.sqrt(np.diag(covariance))
        cutoff = np.array([margin.edges[0] for margin in self.margins])
        centre = np.where(self.two_valued, cutoff - (cutoff - first) / spread, first)
        correlation = covariance / np.outer(spread, spread)
        return _pack(correlation, centre * self.free_mean, np.log(spread) * self.free_scale), hidden

    def lengthen(self, point: np.ndarray, image: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """EM's move, divided by the share of the information that is observed, as in scoring.

        Along axes that diagonalise both the correlation and `hidden`, that share is about f_a for
        a mean and f_a f_b for a covariance, where f_a is the share of variance that rows reveal.
        """
        correlation, mean, scale = _unpack(point, self.size)
        new_correlation, new_mean, new_scale = _unpack(image, self.size)
        root = np.linalg.cholesky(correlation)
        whiten = np.linalg.inv(root)
        unknown, axes = np.linalg.eigh(whiten @ hidden @ whiten.T)
        forth, back, revealed = axes.T @ whiten, root @ axes, np.clip(1 - unknown, 0, 1)

        def gain(share: np.ndarray) -> np.ndarray:
            return (1 + _DAMPING) / (share + _DAMPING)

        shift = scale * (back @ (gain(revealed) * (forth @ ((new_mean - mean) / scale))))
        change = new_correlation * np.outer(new_scale / scale, new_scale / scale) - correlation
        change = back @ (gain(np.outer(revealed, revealed)) * (forth @ change @ forth.T)) @ back.T
        growth = np.diag(change) / 2
        change -= correlation * (growth[:, None] + growth)
        return _pack(change, shift * self.free_mean, growth * self.free_scale)
