"""Maximum likelihood by EM, with expectation propagation as its E-step.

An *iterate* holds the parameters in one vector: each column's mean, the log of each column's scale,
and the correlations.
"""

from collections import deque

import numpy as np

from sgcjax.core.anderson import anderson_step
from sgcjax.core.parameters import Margins, Parameters
from sgcjax.data.new_rows import GAP, own_steps
from sgcjax.data.table import Table
from sgcjax.estimators.copula import Copula
from sgcjax.estimators.margins import Margin, moved
from sgcjax.runtime.progress import progress
from sgcjax.runtime.resources import Resources

MOST_ITERATIONS = 300
# EM stops when no parameter moves by this many times 1/√n. If a share f of the information is
# observed, a step covers f of the remaining distance, and a standard error is about 1/√(nf). So
# even at f = 0.01, the distance that remains is a fifth of a standard error.
_TOLERANCE = 0.02
_LEAST_PSEUDO_ROWS = 2.0
_COLUMNS_PER_PSEUDO_ROW = 6
_HISTORY = 10
# A step this much longer than the last shows that the history no longer describes the surface.
_RESTART = 1.5
_LONGEST_STEP = 0.25
_ANDERSON_RIDGE = 1e-14
# Keeps a step within about ten times that of plain EM.
_DAMPING = 0.1


def maximise(table: Table, start: Parameters, resources: Resources) -> tuple[Parameters, bool, int]:
    """The parameters that EM reaches from `start`, whether it converged, and in how many steps.

    Fisher scoring and Anderson acceleration speed it up. The last step is always plain EM.
    """
    em, size = _EM(table, resources), len(table.columns)
    correlation, mean, scale = map(np.asarray, (start.correlation, *start.margins[:2]))
    iterate = _pack(correlation, mean * em.free_mean, np.log(scale) * em.free_scale)
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_HISTORY)
    for iteration in progress(range(1, MOST_ITERATIONS + 1), "Likelihood fit"):
        updated, unobserved = em.step(iterate)
        converged = bool(np.abs(updated - iterate).max() < _TOLERANCE / np.sqrt(em.rows))
        if converged or iteration == MOST_ITERATIONS:
            break
        move = _shortened(iterate, em.scoring_move(iterate, updated, unobserved), size)
        if history and np.linalg.norm(move) > _RESTART * np.linalg.norm(history[-1][1]):
            history.clear()
        history.append((iterate + move, move))
        iterate = iterate + move + _shortened(iterate + move, _extrapolation(history), size)
    correlation, mean, scale = _unpack(updated, size)
    return Parameters(correlation, Margins(mean, scale, np.empty(0))), converged, iteration


def _extrapolation(history: deque[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The Anderson step from the last few iterates, or none if it would lower the likelihood."""
    iterates, moves = map(np.array, zip(*history, strict=True))
    changes = np.diff(iterates, axis=0), np.diff(moves, axis=0)
    step = anderson_step(*changes, moves[-1], _ANDERSON_RIDGE)
    # Where the likelihood is not concave, the extrapolation can iterate against EM's own move.
    return step * ((step + moves[-1]) @ moves[-1] > 0)


def _shortened(iterate: np.ndarray, move: np.ndarray, size: int) -> np.ndarray:
    """`move`, shortened until the matrix keeps half of its variance in every direction."""
    move = move / max(1, np.abs(move).max() / _LONGEST_STEP)
    whiten = np.linalg.inv(np.linalg.cholesky(_unpack(iterate, size)[0]))
    fall = 1 - np.linalg.eigvalsh(whiten @ _unpack(iterate + move, size)[0] @ whiten.T)[0]
    return move / max(1, 2 * fall)


def _pack(correlation: np.ndarray, mean: np.ndarray, log_scale: np.ndarray) -> np.ndarray:
    return np.concatenate([mean, log_scale, correlation[np.triu_indices(len(mean), 1)]])


def _unpack(iterate: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    upper = np.zeros((size, size))
    upper[np.triu_indices(size, 1)] = iterate[2 * size :]
    return upper + upper.T + np.eye(size), iterate[:size], np.exp(iterate[size : 2 * size])


class _EM:
    """The steps of EM on one table. Each row's sites are kept, so a step needs only one sweep."""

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
        # Only a column with gaps needs a mean and scale, and one cutoff cannot identify both.
        self.two_valued = np.array([len(column.values) == 2 for column in table.columns])
        self.free_mean = (self.steps == GAP).any(axis=0)
        self.free_scale = self.free_mean & ~self.two_valued

    def step(self, iterate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next iterate of plain EM, and the rows' mean conditional covariance."""
        correlation, mean, scale = _unpack(iterate, self.size)
        copula = Copula(moved(self.margins, mean, scale), correlation, self.resources)
        total = self.rows + self.pseudo_rows
        # The pseudo-rows are independent standard normal scores.
        first, second = np.zeros(self.size), np.eye(self.size) * self.pseudo_rows / total
        unobserved = np.zeros_like(second)
        for rows in copula.chunks(len(self.steps)):
            shares = self.weights[rows] / total
            found = copula.given(
                self.steps[rows], weights=shares, sites=self.sites[:, rows], sweeps=self.sweeps
            )
            self.sites[:, rows] = found.sites
            scores = mean + scale * found.mean
            first += shares @ scores
            second += (scores.T * shares) @ scores
            unobserved += found.covariance
        self.sweeps = 1

        # The correction for skewness can give negative eigenvalues, which are raised to 0.
        values, vectors = np.linalg.eigh(unobserved)
        unobserved -= (vectors * np.minimum(values, 0)) @ vectors.T
        covariance = second + unobserved * np.outer(scale, scale) - np.outer(first, first)
        deviation = np.sqrt(np.diag(covariance))
        cutoff = np.array([margin.edges[0] for margin in self.margins])
        centre = np.where(self.two_valued, cutoff - (cutoff - first) / deviation, first)
        correlation = covariance / np.outer(deviation, deviation)
        return _pack(
            correlation, centre * self.free_mean, np.log(deviation) * self.free_scale
        ), unobserved

    def scoring_move(
        self, iterate: np.ndarray, updated: np.ndarray, unobserved: np.ndarray
    ) -> np.ndarray:
        """EM's move, divided by the share of the information that is observed, as in scoring.

        Along axes that diagonalise both the correlation and `unobserved`, that share is about f_a
        for a mean and f_a f_b for a covariance, with f_a the share of variance that rows reveal.
        """
        correlation, mean, scale = _unpack(iterate, self.size)
        new_correlation, new_mean, new_scale = _unpack(updated, self.size)
        root = np.linalg.cholesky(correlation)
        whiten = np.linalg.inv(root)
        unknown, axes = np.linalg.eigh(whiten @ unobserved @ whiten.T)
        to_axes, from_axes, revealed = axes.T @ whiten, root @ axes, np.clip(1 - unknown, 0, 1)

        def gain(share: np.ndarray) -> np.ndarray:
            return (1 + _DAMPING) / (share + _DAMPING)

        shift = scale * (from_axes @ (gain(revealed) * (to_axes @ ((new_mean - mean) / scale))))
        change = new_correlation * np.outer(new_scale / scale, new_scale / scale) - correlation
        change = (
            from_axes
            @ (gain(np.outer(revealed, revealed)) * (to_axes @ change @ to_axes.T))
            @ from_axes.T
        )
        growth = np.diag(change) / 2
        change -= correlation * (growth[:, None] + growth)
        return _pack(change, shift * self.free_mean, growth * self.free_scale)
