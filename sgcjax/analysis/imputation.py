"""Filling gaps: with the conditional median, with its interval, or with draws."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax.analysis.cautions import pair_listing
from sgcjax.analysis.latent import copula_of, moments, warn_if_projected, warn_if_unconverged
from sgcjax.analysis.results import critical_value
from sgcjax.data.filling import filled
from sgcjax.data.frames import as_frame
from sgcjax.data.new_rows import GAP, read_steps
from sgcjax.data.options import check_count, generator
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.likelihood import maximise
from sgcjax.estimate.posterior import Copula
from sgcjax.estimate.progress import progress


def impute(estimate: Estimate, rows: Any) -> pd.DataFrame:
    """`rows` with each gap's conditional median."""
    return _quantiles(estimate, rows, [0.0])[0]


def impute_intervals(
    estimate: Estimate, rows: Any, level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`rows` with the lower, and with the upper, end of each gap's central interval."""
    reach = float(critical_value(level, np.inf))
    lower, upper = _quantiles(estimate, rows, [-reach, reach])
    return lower, upper


def impute_draws(estimate: Estimate, rows: Any, draws: int, seed: Any) -> list[pd.DataFrame]:
    """Completed tables, each drawn from the model as refitted to a bootstrap resample."""
    check_count(draws, "draws")
    rng = generator(seed)
    if not estimate.table.has_rows:
        raise InputError(
            "Draws refit the model to resamples of its rows, and this model was saved without "
            "them. Use impute or impute_intervals, or save the model with rows=True."
        )
    gaps = _Gaps(estimate, rows)
    if not len(gaps.steps):
        return [gaps.frame.copy() for _ in range(draws)]
    if len((unseen := np.nonzero(np.triu(np.isnan(estimate.pairwise.correlation))))[0]):
        warn(
            f"The data say nothing of {pair_listing(estimate, *unseen)}. The draws assume such a "
            "correlation, so a pooled standard error that depends on it is far too small. Do not "
            "analyse those columns together."
        )
    keys = _row_keys(gaps.frame.index)[gaps.rows]
    tables, unsound, converged = [], 0, np.ones(len(keys), dtype=bool)
    for _ in progress(range(draws), "Imputations"):
        refitted = _refit(estimate, rng)
        fitted = refitted.likelihood
        unsound += refitted.whole.projected if fitted is None else not fitted.converged
        copula, latent = copula_of(refitted), np.empty(gaps.steps.shape)
        salts = rng.integers(2**64, size=(2, 1, latent.shape[1]), dtype=np.uint64)
        for chunk in copula.chunks(len(latent)):
            latent[chunk], settled = copula.draw(gaps.steps[chunk], _noise(keys[chunk], salts))
            converged[chunk] &= settled
        tables.append(gaps.fill(copula, latent))
    warn_if_unconverged(converged, gaps.frame.index[gaps.rows])
    if unsound and estimate.likelihood is not None:
        warn(f"EM had not converged for {unsound} of the {draws} draws. Try fewer columns.")
    elif unsound and not estimate.whole.projected:
        warn(
            f"The rank estimate had to be projected for {unsound} of the {draws} draws, which "
            'makes them erratic. Fit with method="likelihood" instead.'
        )
    return tables


class _Gaps:
    """A user's table, and the steps of those of its rows that have a gap."""

    def __init__(self, estimate: Estimate, rows: Any) -> None:
        self.frame, self.columns = as_frame(rows), estimate.table.columns
        steps = read_steps(self.frame, self.columns)
        self.cells = steps == GAP
        self.rows = self.cells.any(axis=1)
        self.steps = steps[self.rows]
        if len(self.steps):
            warn_if_projected(estimate)

    def fill(self, copula: Copula, latent: np.ndarray) -> pd.DataFrame:
        codes = np.zeros(self.cells.shape, dtype=np.int32)
        for place, margin in enumerate(copula.margins):
            gap = self.cells[:, place]
            codes[gap, place] = margin.codes(latent[gap[self.rows], place])
        return filled(self.frame, self.columns, self.cells, codes)


def _quantiles(estimate: Estimate, rows: Any, scores: list[float]) -> list[pd.DataFrame]:
    gaps, copula = _Gaps(estimate, rows), copula_of(estimate)
    mean, deviation, _ = moments(copula, gaps.steps, gaps.frame.index[gaps.rows])
    return [gaps.fill(copula, mean + score * deviation) for score in scores]


def _refit(estimate: Estimate, rng: np.random.Generator) -> Estimate:
    table = estimate.table.resample(rng)
    if estimate.likelihood is None:
        return Estimate.from_ranks(table, estimate.floor, estimate.resources)
    # The pairwise estimates go stale here, but nothing in a draw reads them.
    fitted = maximise(table, estimate.likelihood, estimate.resources)
    return replace(estimate, table=table, likelihood=fitted)


def _row_keys(index: pd.Index) -> np.ndarray:
    """A number for each row from its label, so that its draws do not depend on other rows."""
    labels = pd.util.hash_pandas_object(index).reset_index(drop=True)
    repeats = labels.groupby(labels).cumcount().to_numpy(dtype=np.uint64)
    return _scramble(labels.to_numpy()) + repeats


def _noise(keys: np.ndarray, salts: np.ndarray) -> np.ndarray:
    """A standard normal for each pair of a row's key and a column's salt."""
    from scipy.special import ndtri

    bits = _scramble(_scramble(keys)[:, None] + salts)
    return ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)


def _scramble(numbers: np.ndarray) -> np.ndarray:
    # pandas hashes integers with the output function of the SplitMix64 generator.
    return pd.util.hash_array(numbers.ravel()).reshape(numbers.shape)
