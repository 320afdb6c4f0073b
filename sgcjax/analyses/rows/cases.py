"""What the model says of given rows, some of which may lack a covariate.

A row that lacks a covariate becomes several *cases*, one for each value that it could have had,
weighted by Bayes' rule. Any other row is a single case.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import scipy

from sgcjax._errors import warn
from sgcjax._messages import listing, note
from sgcjax.data.column import Column
from sgcjax.data.covariates import Covariates, own_values
from sgcjax.data.new_rows import own_steps, read_covariates, read_steps
from sgcjax.data.table import Table
from sgcjax.estimators.copula import MOST_SWEEPS, Copula
from sgcjax.runtime.progress import progress

# The quantiles that a missing number can take, and the most cases that a row can have.
_N_QUANTILES, _MOST_CASES = 25, 256


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows as the model reads them: the steps of its columns, and the cells of its covariates."""

    index: pd.Index
    steps: np.ndarray
    covariate_cells: np.ndarray
    covariates: Covariates | None

    @classmethod
    def read(cls, table: Table, frame: pd.DataFrame, unread: int | None = None) -> Self:
        steps, covariates = read_steps(frame, table.columns, unread), table.covariates
        cells = (
            np.empty((len(frame), 0)) if covariates is None else read_covariates(frame, covariates)
        )
        return cls(frame.index, steps, cells, covariates)

    @classmethod
    def fitted(cls, table: Table) -> Self:
        covariates = table.covariates
        cells = np.empty((table.n_rows, 0)) if covariates is None else covariates.own_cells()
        return cls(pd.RangeIndex(table.n_rows), own_steps(table.columns), cells, covariates)

    def take(self, chosen: np.ndarray) -> Self:
        return replace(
            self,
            index=self.index[chosen],
            steps=self.steps[chosen],
            covariate_cells=self.covariate_cells[chosen],
        )


@dataclass(frozen=True, eq=False)
class Cases:
    """The cases of some rows, in the order of the rows.

    Attributes:
        rows, weights: each case's row, and its probability within that row.
        codes: cases × covariates, with the value taken for each one that is missing.
        offsets: cases × columns, with what the covariates add to the latent values.
    """

    rows: np.ndarray
    weights: np.ndarray
    codes: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, copula: Copula, rows: Rows) -> Self:
        prior = cls.before_cells(copula, rows)
        if len(prior.rows) == len(rows.steps):
            return prior
        return prior._times(prior._log_likelihoods(copula, rows.steps))

    @classmethod
    def before_cells(cls, copula: Copula, rows: Rows) -> Self:
        """The cases, weighted by the rows' other covariates alone."""
        count, covariates = len(rows.steps), rows.covariates
        if covariates is None or copula.slopes is None or not count:
            blank = (
                np.zeros(rows.covariate_cells.shape, int),
                np.broadcast_to(0.0, rows.steps.shape),
            )
            return cls(np.arange(count), np.ones(count), *blank)
        patterns, which = np.unique(np.isnan(rows.covariate_cells), axis=0, return_inverse=True)
        parts = [
            _candidates(
                covariates, rows.covariate_cells, np.flatnonzero(which.ravel() == number), gaps
            )
            for number, gaps in enumerate(patterns)
        ]
        own, log_priors, codes, cells = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(own, kind="stable")
        offsets = covariates.design(cells[order]) @ copula.slopes.T
        return cls(own[order], np.ones(len(own)), codes[order], offsets)._times(log_priors[order])

    def log_average(self, logs: np.ndarray) -> np.ndarray:
        """From a logarithm for each case to that of each row's average."""
        return np.asarray(np.logaddexp.reduceat(logs + np.log(self.weights), self._starts))

    def average(self, values: np.ndarray) -> np.ndarray:
        """From cases × columns to rows × columns."""
        if len(self._starts) == len(self.rows):
            return values
        return np.add.reduceat(values * self.weights[:, None], self._starts)

    def drawn(self, uniforms: np.ndarray) -> np.ndarray:
        """One case of each row, at random."""
        last = np.append(self._starts[1:], len(self.rows)) - 1
        found = np.searchsorted(np.cumsum(self.weights), np.arange(len(uniforms)) + uniforms)
        return found.clip(self._starts, last)

    def covariate_quantiles(self, rows: Rows, score: float) -> np.ndarray:
        """Rows × covariates: a missing category's most probable code, or a number's quantile."""
        codes = np.zeros(rows.covariate_cells.shape, int)
        for position, variable in enumerate(
            () if rows.covariates is None else rows.covariates.variables
        ):
            lacking = np.isnan(rows.covariate_cells[:, position])
            if not lacking.any():
                continue
            own = lacking[self.rows]
            options, which = np.unique(self.codes[own, position], return_inverse=True)
            shares = np.zeros((lacking.sum(), len(options)))
            np.add.at(shares, (np.cumsum(lacking)[self.rows[own]] - 1, which), self.weights[own])
            if variable.kind != "categorical":
                shares = np.cumsum(shares, axis=1) >= scipy.special.ndtr(score) - 1e-9
            codes[lacking, position] = options[shares.argmax(axis=1)]
        return codes

    @property
    def _starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.rows, prepend=-1))

    def _times(self, log_factors: np.ndarray) -> Self:
        factors = np.exp(log_factors - np.maximum.reduceat(log_factors, self._starts)[self.rows])
        weights = np.maximum(self.weights * factors, 1e-300)
        return replace(self, weights=weights / np.add.reduceat(weights, self._starts)[self.rows])

    def _log_likelihoods(self, copula: Copula, steps: np.ndarray) -> np.ndarray:
        """Each case's log likelihood, less that of its row at the mean of the row's offsets.

        Its gradient in the offsets is the precision matrix times the expected latent values.
        Simpson's rule integrates that from the mean, and is exact for continuous cells.
        """
        several = (np.bincount(self.rows) > 1)[self.rows]
        rows, centre = self.rows[several], self.average(self.offsets)[self.rows[several]]
        change = self.offsets[several] - centre
        means = [_moments(copula, steps[rows], centre + share * change)[0] for share in (0, 0.5, 1)]
        result = np.zeros(len(self.rows))
        gradient = np.linalg.solve(copula.correlation, np.average(means, 0, [1, 4, 1]).T).T
        result[several] = np.sum(change * gradient, axis=1)
        return result


@dataclass(frozen=True, eq=False)
class RowMoments:
    """Each case's latent means and standard deviations, and whether all of them converged."""

    copula: Copula
    cases: Cases
    mean: np.ndarray
    deviation: np.ndarray
    converged: bool

    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's mean and standard deviation of its latent values with their offsets."""
        cases, centres = self.cases, self.mean + self.cases.offsets
        mean = cases.average(centres)
        return mean, np.sqrt(cases.average(self.deviation**2 + (centres - mean[cases.rows]) ** 2))


def moments(copula: Copula, rows: Rows) -> RowMoments:
    cases = Cases.of(copula, rows)
    mean, deviation, converged = _moments(copula, rows.steps[cases.rows], cases.offsets)
    warn_if_unconverged(np.bincount(cases.rows, ~converged, len(rows.index)) == 0, rows.index)
    return RowMoments(copula, cases, mean, deviation, bool(converged.all()))


def warn_if_unconverged(converged: np.ndarray, index: pd.Index) -> None:
    if not converged.all():
        text = (
            f"The latent values of rows {listing(index[~converged])} had not converged after "
            f"{MOST_SWEEPS} sweeps, so their results are rough. Nearly copied columns cause this: "
            "drop one of each pair."
        )
        warn(note("not_converged", text))


def _moments(copula: Copula, steps: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
    mean, deviation = np.empty(steps.shape), np.empty(steps.shape)
    converged = np.empty(len(steps), dtype=bool)
    for rows in progress(list(copula.chunks(len(steps))), "Rows"):
        found = copula.given(steps[rows], offsets[rows])
        mean[rows], converged[rows] = found.mean, found.converged
        deviation[rows] = np.sqrt(np.maximum(found.variance, 0))
    return mean, deviation, converged


def _candidates(
    covariates: Covariates, all_cells: np.ndarray, rows: np.ndarray, gaps: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For rows that lack the same covariates: each case's row, log prior, codes and cells."""
    lacking = [covariates.variables[position] for position in np.flatnonzero(gaps)]
    options = [_options(one.column, one.kind == "categorical") for one in lacking]
    sizes = [len(codes) for codes, _ in options]
    if np.prod(sizes, dtype=float) <= _MOST_CASES:
        picks = np.array(list(itertools.product(*map(range, sizes))), int).T
        log_prior = sum(
            (np.log(own[at]) for (_, own), at in zip(options, picks, strict=True)),
            np.zeros(picks.shape[1]),
        )
    else:
        rng = np.random.default_rng(0)
        picks = np.array([rng.choice(len(own), _MOST_CASES, p=own) for _, own in options])
        log_prior = np.zeros(_MOST_CASES)

    own_rows = np.repeat(rows, len(log_prior))
    cells, codes = all_cells[own_rows], np.zeros((len(own_rows), len(gaps)), int)
    for position, one, (values, _), at in zip(
        np.flatnonzero(gaps), lacking, options, picks, strict=True
    ):
        codes[:, position] = np.tile(values[at], len(rows))
        cells[:, position] = one.cells_at(codes[:, position])
    return (
        own_rows,
        np.tile(log_prior, len(rows)) + _log_association(covariates, cells, gaps),
        codes,
        cells,
    )


def _options(column: Column, categorical: bool) -> tuple[np.ndarray, np.ndarray]:
    """The codes that a missing covariate may take, and their shares."""
    counts = column.counts[: len(own_values(column))]
    shares = counts / counts.sum()
    if categorical or len(shares) <= _N_QUANTILES:
        return np.flatnonzero(shares), shares[shares > 0]
    middles = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
    codes, counts = np.unique(np.searchsorted(np.cumsum(shares), middles), return_counts=True)
    return codes, counts / _N_QUANTILES


def _log_association(covariates: Covariates, cells: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """How well each case's covariates go together, by linear discriminant analysis.

    Each missing covariate is judged by the observed ones and by the missing ones before it.
    """
    total = np.zeros(len(cells))
    if not gaps.any():
        return total
    sizes = [len(one.labels) for one in covariates.variables]
    owner = np.repeat(np.arange(len(sizes)), sizes)
    design, covariance, known = covariates.design(cells), covariates.covariance, ~gaps
    for position in np.flatnonzero(gaps):
        own, given = np.flatnonzero(owner == position), np.flatnonzero(known[owner])
        across = covariance[np.ix_(own, given)]
        slopes = np.linalg.solve(covariance[np.ix_(own, own)], across)
        residual = design[:, given] - design[:, own] @ slopes
        left = covariance[np.ix_(given, given)] - across.T @ slopes
        total -= np.sum(residual * np.linalg.solve(left, residual.T).T, axis=1) / 2
        known = known | (np.arange(len(gaps)) == position)
    return total
