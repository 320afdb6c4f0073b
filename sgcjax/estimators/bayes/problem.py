"""A table as the sampler takes it, with the prior and the margins from which chains start."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sgcjax.core.gibbs.state import PASSES_PER_SWEEP, Cells, Observations, Prior
from sgcjax.core.probit import N_KNOTS
from sgcjax.data.column import Column
from sgcjax.data.new_rows import GAP, own_steps
from sgcjax.estimators.bayes.prior import common_factors, nearly_flat, sparse_prior
from sgcjax.estimators.margins import Margin, choose_knots, effective_rows
from sgcjax.estimators.rank import projected_estimate, starting_matrix
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.kernels import bucket

# A column in which at most this share of the cells are intervals or gaps mixes quickly, so it
# starts with the longest period. The others start by moving once in a sweep.
_MOSTLY_KNOWN, _LONGEST_PERIOD = 0.2, 16


@dataclass(frozen=True, eq=False)
class Problem:
    """What every chain of one fit shares.

    Attributes:
        correlation: a positive definite matrix near the rank estimate.
        loadings: columns × the prior's common factors, as the rank estimate has them.
        knots: columns × `N_KNOTS` normal scores, of which the first `n_knots` are in use.
        values, coefficients: the margins as each column alone estimates them.
        standardising: the matrix that turned the covariates' terms into those of the design.
    """

    observations: Observations
    prior: Prior
    correlation: np.ndarray
    loadings: np.ndarray
    knots: np.ndarray
    n_knots: np.ndarray
    values: np.ndarray
    coefficients: np.ndarray
    standardising: np.ndarray

    @classmethod
    def of(cls, ranks: RankStatistics, floor: float, *, flat: bool = False) -> Self:
        """If `flat`, the prior has almost no weight."""
        table, fits = ranks.table, ranks.column_fits
        steps, size = own_steps(table.columns), len(table.columns)
        seen = (steps != GAP).any(axis=1)
        design, standardising = np.ones((table.n_rows, 1)), np.empty((0, 0))
        coefficients = np.zeros((size, 1))
        if table.covariates is not None and ranks.slopes is not None:
            standardising = table.covariates.standardising()
            design = np.hstack([design, table.covariates.own_design() @ standardising])
            slopes = np.linalg.lstsq(standardising, ranks.slopes.T, rcond=None)[0]
            coefficients = np.hstack([coefficients, slopes.T])

        # Rows are padded by at most an eighth, so that similar tables share a compiled kernel.
        padding = (0, -seen.sum() % max(16, bucket(seen.sum()) // 16)), (0, 0)
        steps = np.pad(steps[seen], padding, constant_values=GAP)
        parts = [_column(column, own) for column, own in zip(table.columns, steps.T, strict=True)]
        knots, n_knots, segment, lower, upper, counts = map(np.stack, zip(*parts, strict=True))
        values = knots if fits is None else fits.values
        by_segment = np.maximum(counts, 1) / np.diff(values) ** 2
        cells = Cells(
            segment,
            lower,
            upper,
            # Each rise has a log-uniform prior. A segment with no cells in it has a flat one.
            powers=np.maximum(counts - 1, 0),
            curvature=np.pad(by_segment, ((0, 0), (1, 0))) + np.pad(by_segment, ((0, 0), (0, 1))),
            movable=(np.arange(N_KNOTS) < n_knots[:, None]) & (n_knots[:, None] > 1),
        )
        slow = (lower < upper)[:, : seen.sum()].mean(axis=1) > _MOSTLY_KNOWN
        periods = np.where(slow, PASSES_PER_SWEEP, _LONGEST_PERIOD)
        observations = Observations(cells, np.pad(design[seen], padding).T.copy(), periods)

        estimate = projected_estimate(ranks, floor)
        loadings = np.empty((size, 0)) if flat else common_factors(estimate, seen.sum())
        errors = 1 / np.sqrt(np.maximum(effective_rows(table.columns), 1))
        prior = sparse_prior(estimate, errors, loadings, len(standardising), floor * seen.sum())
        return cls(
            observations,
            nearly_flat(prior) if flat else prior,
            starting_matrix(estimate, table.n_rows),
            loadings,
            knots,
            n_knots,
            values,
            coefficients,
            standardising,
        )


def _column(column: Column, steps: np.ndarray) -> tuple[np.ndarray, ...]:
    """A column's knots and their number, its cells' segments and limits, and the cells in each."""
    margin = Margin.of(column)
    limits = np.stack(margin.limits(steps))
    finite, is_point = np.isfinite(limits), limits[0] == limits[1]
    used = choose_knots(column, margin, limits[0, is_point])
    knots = np.append(used, used[-1] + np.arange(1, N_KNOTS - len(used) + 1))
    anchors = np.select(list(finite), list(limits), used[0])
    segment = np.searchsorted(used[1:-1], anchors, side="right").astype(np.int32)
    lower, upper = (limits - knots[segment]) / np.diff(knots)[segment]
    # Tied values that sit on a knot count half in the segment on either side of it.
    on_knot = np.bincount(segment[is_point & (lower == 0) & (segment > 0)], minlength=N_KNOTS) / 2
    counts = np.bincount(segment[finite.all(axis=0)], minlength=N_KNOTS - 1) + np.diff(on_knot)
    return knots, np.array(len(used)), segment, lower, upper, counts
