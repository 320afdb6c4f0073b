"""Correcting the likelihood fit where its approximate E-step has shrunk a correlation.

Expectation propagation understates strong correlations between rare levels. The Gibbs sampler has
no such bias, so it takes over where the rank estimates show that this has happened.
"""

from dataclasses import replace

import numpy as np

from sgcjax._messages import Message, Note, note
from sgcjax.data.pairs import NamedPairs
from sgcjax.data.table import Table
from sgcjax.estimators.bayes.chains import Chains
from sgcjax.estimators.bayes.problem import Problem
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.pairs.status import Status
from sgcjax.estimators.statistics import RankStatistics

# The bias is small unless both columns have most rows at one level, and correlate strongly.
_RARE, _STRONG, _NOTABLE = 0.25, 0.4, 0.02
# Sampling a larger table than this would take minutes.
_MOST_COLUMNS, _MOST_CELLS = 100, 1_000_000
# Sampling needs about this much memory for each cell.
_BYTES_PER_CELL = 260
# Each of two chains warms up, and then sweeps until it has visited this many cells, within bounds.
_WARM_UP, _CELLS_VISITED, _SWEEPS = 200, 5_000_000, (300, 1500)


def understated(ranks: RankStatistics, fitted: np.ndarray) -> np.ndarray:
    """The correlations between rare levels that are clearly weaker than their rank estimates."""
    columns = ranks.table.columns
    rare = np.array([1 - column.counts.max() / column.counts.sum() for column in columns])
    suspect = np.triu((np.maximum.outer(rare, rare) < _RARE) & (np.abs(fitted) > _STRONG), 1)
    if not suspect.any():
        return suspect
    pairwise = ranks.pairwise
    # Roughly the standard error of a rank estimate, which the rarer column's cases determine.
    cases = np.maximum(pairwise.rows * np.minimum.outer(rare, rare), 1)
    noise = (1 - pairwise.correlation**2) / np.sqrt(cases)
    # A pair at the boundary says little, unless its columns are nearly copies.
    informative = (pairwise.status == Status.OK) | (np.abs(pairwise.correlation) > 0.9)
    short = np.abs(pairwise.correlation) - np.abs(fitted) > _NOTABLE + 2 * noise
    return suspect & informative & short


def find_mending(ranks: RankStatistics, fitted: np.ndarray, floor: float) -> np.ndarray | None:
    """If `fitted` is understated, the linear map of the latent variables that corrects it.

    It turns `fitted` into the posterior mean under a nearly flat prior. Refits to resamples reuse
    it, and so need no sampling of their own.
    """
    if not _can_sample(ranks) or not understated(ranks, fitted).any():
        return None
    return _power(_sampled(ranks, floor), 0.5) @ _power(fitted, -0.5)


def mended(fitted: np.ndarray, mending: np.ndarray | None) -> np.ndarray:
    """The correlations of the latent variables after the linear map `mending`, if there is one."""
    if mending is None:
        return fitted
    covariance = mending @ fitted @ mending.T
    variances = np.diag(covariance)
    return (covariance + covariance.T) / 2 / np.sqrt(np.outer(variances, variances))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def _sampled(ranks: RankStatistics, floor: float) -> np.ndarray:
    table, size = ranks.table, len(ranks.table.columns)
    if table.weights is not None:
        ranks = RankStatistics(_repeated_by_weight(table, table.weights), ranks.resources)
    problem = Problem.of(ranks, floor, flat=True)
    seeds = np.arange(4, dtype=np.uint32).reshape(2, 2)
    chains = Chains(problem, np.stack([problem.correlation] * 2), seeds, ranks.resources)
    chains.draw(_WARM_UP, 1, "Rare levels, warming up")
    sweeps = int(np.clip(_CELLS_VISITED / (size * table.n_rows), *_SWEEPS))
    return np.asarray(chains.draw(sweeps, 1, "Rare levels").mean.correlation)


def understated_pair_notes(fit: Fit) -> list[Note]:
    """Name the understated pairs of a table that was too large to correct by sampling."""
    if _can_sample(fit.ranks):
        return []
    pairs = NamedPairs.marked(fit.table, understated(fit.ranks, fit.correlation))
    text = (
        "In a table this large, the likelihood fit understates strong correlations between rare "
        f"levels, and it seems to for {pairs}. Report "
        + Message("pairwise_correlation", "the estimate of --method rank")
        + " for such a pair, or fit fewer columns."
    )
    return [note("rare_levels", text, pairs.columns)] if pairs else []


def _can_sample(ranks: RankStatistics) -> bool:
    size = len(ranks.table.columns)
    most_cells = min(_MOST_CELLS, ranks.resources.memory / _BYTES_PER_CELL)
    return size <= _MOST_COLUMNS and size * ranks.table.n_rows <= most_cells


def _repeated_by_weight(table: Table, weights: np.ndarray) -> Table:
    """As many unweighted rows, in which each row is repeated in proportion to its weight."""
    ends = np.cumsum(weights)
    evenly = (np.arange(table.n_rows) + 0.5) * ends[-1] / table.n_rows
    return replace(table, design=None).take(np.searchsorted(ends, evenly))
