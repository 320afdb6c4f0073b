"""Maximum likelihood by EM, with expectation propagation as its E-step.

An *iterate* holds the parameters in one vector: each column's mean, the log of each column's scale,
and the correlations. With covariates a column has several means. The first is its own, and the
others are changes to its slopes, along uncorrelated combinations of the covariates.
"""

from collections import deque

import numpy as np

from sgcjax.core.anderson import anderson_step
from sgcjax.core.parameters import Margins, Parameters
from sgcjax.data.new_rows import GAP, own_steps
from sgcjax.estimators.copula import Copula
from sgcjax.estimators.margins import moved
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.progress import progress

MOST_ITERATIONS = 300
# EM stops when no parameter moves by this many times 1/√n. If a share f of the information is
# observed, a step covers f of the remaining distance, and a standard error is about 1/√(nf). So
# even at f = 0.01, the distance that remains is a fifth of a standard error.
_TOLERANCE = 0.02
_LEAST_PSEUDO_ROWS = 2.0
_COLUMNS_PER_PSEUDO_ROW = 6
# A column's variance in the pseudo-rows is this multiple of what the other columns leave of it,
# within these bounds. A variance of 1 would swamp the difference between two near copies.
_PSEUDO_MULTIPLE, _PSEUDO_VARIANCES = 3.0, (0.01, 1.0)
_HISTORY = 10
# A step this much longer than the last shows that the history no longer describes the surface.
_RESTART = 1.5
_LONGEST_STEP = 0.25
_ANDERSON_RIDGE = 1e-14
# Keeps a step within about ten times that of plain EM.
_DAMPING = 0.1


def maximise(
    ranks: RankStatistics, start: Parameters, floor: float
) -> tuple[Parameters, bool, int]:
    """The parameters that EM reaches from `start`, whether it converged, and in how many steps.

    Fisher scoring and Anderson acceleration speed it up. The last step is always plain EM.
    """
    em, size = _EM(ranks, floor), len(ranks.table.columns)
    correlation, mean, scale = map(np.asarray, (start.correlation, *start.margins[:2]))
    mean = np.vstack([mean, np.zeros_like(em.own_slopes[1:])])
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
    change = em.whiten @ mean[1:]
    slopes = None if ranks.slopes is None else ranks.slopes + change.T
    margins = Margins(mean[0] - em.centre @ change, scale, np.empty(0))
    return Parameters(correlation, margins, slopes), converged, iteration


def _extrapolation(history: deque[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The Anderson step from the last few iterates, or none if it would lower the likelihood."""
    iterates, moves = map(np.array, zip(*history, strict=True))
    changes = np.diff(iterates, axis=0), np.diff(moves, axis=0)
    step = anderson_step(*changes, moves[-1], _ANDERSON_RIDGE)
    # Where the likelihood is not concave, the extrapolation can point against EM's own move.
    return step * ((step + moves[-1]) @ moves[-1] > 0)


def _shortened(iterate: np.ndarray, move: np.ndarray, size: int) -> np.ndarray:
    """`move`, shortened until the matrix keeps half of its variance in every direction."""
    move = move / max(1, np.abs(move).max() / _LONGEST_STEP)
    whiten = np.linalg.inv(np.linalg.cholesky(_unpack(iterate, size)[0]))
    fall = 1 - np.linalg.eigvalsh(whiten @ _unpack(iterate + move, size)[0] @ whiten.T)[0]
    return move / max(1, 2 * fall)


def _pack(correlation: np.ndarray, mean: np.ndarray, log_scale: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [mean.ravel(), log_scale, correlation[np.triu_indices(len(log_scale), 1)]]
    )


def _unpack(iterate: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    upper = np.zeros((size, size))
    end = len(iterate) - size * (size - 1) // 2
    upper[np.triu_indices(size, 1)] = iterate[end:]
    mean, log_scale = iterate[: end - size].reshape(-1, size), iterate[end - size : end]
    return upper + upper.T + np.eye(size), mean, np.exp(log_scale)


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """The map to uncorrelated unit variables. Its column is 0 for a direction that never varies."""
    deviation = np.sqrt(np.diag(covariance))
    deviation = np.where(deviation > 1e-100, deviation, np.inf)
    values, vectors = np.linalg.eigh(covariance / np.outer(deviation, deviation))
    return vectors / deviation[:, None] / np.sqrt(np.where(values > 1e-10, values, np.inf))


class _EM:
    """The steps of EM on one table. Each row's sites are kept, so a step needs only one sweep."""

    def __init__(self, ranks: RankStatistics, floor: float) -> None:
        table, self.floor = ranks.table, floor
        self.resources, self.size = ranks.resources, len(table.columns)
        self.margins = [ranks.margin(index) for index in range(self.size)]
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
        # Only gaps and censoring call for a mean and scale, and one cutoff cannot identify both.
        self.two_valued = np.array([len(column.values) == 2 for column in table.columns])
        self.free_mean = (self.steps == GAP).any(axis=0) | [each.censored for each in table.columns]
        self.free_scale = self.free_mean & ~self.two_valued

        design, slopes = np.empty((len(self.steps), 0)), np.empty((self.size, 0))
        if table.covariates is not None and ranks.slopes is not None:
            design, slopes = table.covariates.own_design()[seen], ranks.slopes
        shares = self.weights / self.rows
        self.centre = shares @ design
        self.whiten = _whitening((design - self.centre).T * shares @ (design - self.centre))
        self.regressors = np.column_stack(
            [np.ones(len(design)), (design - self.centre) @ self.whiten]
        )
        # What each column's own regression found, as coefficients of those regressors.
        self.own_slopes = self.regressors.T * shares @ design @ slopes.T

    def step(self, iterate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next iterate of plain EM, and the rows' mean conditional covariance."""
        correlation, mean, scale = _unpack(iterate, self.size)
        copula = Copula(moved(self.margins, mean[0], scale), correlation, self.resources)
        total = self.rows + self.pseudo_rows
        first, (second, unobserved) = np.zeros_like(mean), np.zeros((2, self.size, self.size))
        for rows in copula.chunks(len(self.steps)):
            shares = self.weights[rows] / total
            regressors = self.regressors[rows]
            fitted = regressors @ mean
            offsets = (regressors @ self.own_slopes + (fitted - mean[0])) / scale
            found = copula.given(
                self.steps[rows],
                offsets,
                weights=shares,
                sites=self.sites[:, rows],
                sweeps=self.sweeps,
            )
            self.sites[:, rows] = found.sites
            scores = fitted + scale * found.mean
            first += regressors.T * shares @ scores
            second += (scores.T * shares) @ scores
            unobserved += found.covariance
        self.sweeps = 1

        # The correction for skewness can give negative eigenvalues, which are raised to 0.
        values, vectors = np.linalg.eigh(unobserved)
        unobserved -= (vectors * np.minimum(values, 0)) @ vectors.T
        second += unobserved * np.outer(scale, scale)
        first, covariance = self._with_pseudo_rows(first, second, correlation)
        deviation = np.sqrt(np.diag(covariance))
        cutoff = -self.own_slopes
        cutoff[0] += [margin.edges[0] for margin in self.margins]
        centre = np.where(self.two_valued, cutoff - (cutoff - first) / deviation, first)
        correlation = covariance / np.outer(deviation, deviation)
        return _pack(
            correlation, centre * self.free_mean, np.log(deviation) * self.free_scale
        ), unobserved

    def _with_pseudo_rows(
        self, first: np.ndarray, second: np.ndarray, correlation: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The means and the covariance, from the rows' part of the first and second moments.

        The pseudo-rows are independent normal scores with a mean of 0. A column that the others
        nearly determine has a smaller variance in them, and counts as many fewer of them.
        """
        share = self.pseudo_rows / (self.rows + self.pseudo_rows)
        left = 1 / np.diag(np.linalg.inv(correlation))
        # The least eigenvalue is at least `share` times the least of these variances.
        variances = np.maximum(_PSEUDO_MULTIPLE * left, self.floor / share).clip(*_PSEUDO_VARIANCES)
        totals, means = 1 - share * (1 - variances), first / (1 - share)
        distances = means * np.sqrt(variances * (1 - share))
        covariance = (
            second - first.T @ means + share * (np.diag(variances) + distances.T @ distances)
        )
        return first / totals, covariance / np.sqrt(np.outer(totals, totals))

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

        shift = scale * ((gain(revealed) * ((new_mean - mean) / scale @ to_axes.T)) @ from_axes.T)
        change = new_correlation * np.outer(new_scale / scale, new_scale / scale) - correlation
        change = (
            from_axes
            @ (gain(np.outer(revealed, revealed)) * (to_axes @ change @ to_axes.T))
            @ from_axes.T
        )
        growth = np.diag(change) / 2
        change -= correlation * (growth[:, None] + growth)
        return _pack(change, shift * self.free_mean, growth * self.free_scale)
