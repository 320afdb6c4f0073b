"""Filling gaps: with the conditional median, with its interval, or with draws."""

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import Message, listing, note
from sgcjax.analyses.rows.latent import moments, warn_if_unconverged
from sgcjax.analyses.rows.noise import row_identities, row_normals
from sgcjax.data.aliases import Seed, TableLike
from sgcjax.data.filling import filled
from sgcjax.data.frames import as_frame
from sgcjax.data.new_rows import GAP, read_steps
from sgcjax.data.options import check_count, generator
from sgcjax.data.pairs import NamedPairs
from sgcjax.data.values import is_gap
from sgcjax.estimators.copula import Copula
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import USE_LIKELIHOOD, erratic_row_notes
from sgcjax.runtime.progress import progress
from sgcjax.uncertainty.distribution import critical_value


def impute(fit: Fit, rows: TableLike) -> pd.DataFrame:
    """`rows` with each gap's conditional median."""
    return _quantiles(fit, rows, [0.0])[0]


def impute_intervals(fit: Fit, rows: TableLike, level: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`rows` with the lower, and with the upper, end of each gap's central interval."""
    reach = float(critical_value(level, np.inf))
    lower, upper = _quantiles(fit, rows, [-reach, reach])
    return lower, upper


def impute_draws(fit: Fit, rows: TableLike, draws: int, seed: Seed) -> list[pd.DataFrame]:
    """Completed tables, each drawn from the model as refitted to a bootstrap resample."""
    check_count(draws, "draws")
    rng = generator(seed)
    if not fit.table.has_rows:
        raise InputError(
            "Draws refit the model to resamples of its rows, and this model was saved without "
            "them. "
            + Message(
                "Use impute or impute_intervals, or save the model with rows=True.",
                "Leave --draws out, or save the model without --no-rows.",
            )
        )
    gaps = _Gaps(fit, rows)
    if not len(gaps.steps):
        return [gaps.frame.copy() for _ in range(draws)]
    if unseen := NamedPairs.marked(fit.table, np.isnan(fit.pairwise.correlation)):
        text = (
            f"The data say nothing of {unseen}. The draws assume such a correlation, so a pooled "
            "standard error that depends on it is far too small. Do not analyse those columns "
            "together."
        )
        warn(note("never_together", text, unseen.columns))
    identities = row_identities(gaps.frame.index)[gaps.rows]
    tables, converged = [], np.ones(len(identities), dtype=bool)
    n_unconverged = n_projected = 0
    for _ in progress(range(draws), "Imputations"):
        refit = fit.estimator.fit(fit.table.resample(rng), fit.resources, start=fit)
        n_unconverged += not refit.converged
        n_projected += refit.whole.projected
        copula, latent = refit.copula(), np.empty(gaps.steps.shape)
        noise_seed = rng.integers(2**32, size=2, dtype=np.uint32)
        for chunk in copula.chunks(len(latent)):
            noise = row_normals(identities[chunk], noise_seed, latent.shape[1], fit.resources)
            latent[chunk], settled = copula.draw(gaps.steps[chunk], noise)
            converged[chunk] &= settled
        tables.append(gaps.fill(copula, latent))
    warn_if_unconverged(converged, gaps.frame.index[gaps.rows])
    if n_unconverged:
        text = f"The fit had not converged for {n_unconverged} of the {draws} draws. "
        warn(note("not_converged", text + "Try fewer columns."))
    if n_projected and not fit.whole.projected:
        text = (
            f"The correlations had to be projected for {n_projected} of the {draws} draws, which "
            "makes them erratic. "
        )
        warn(note("singular", text + USE_LIKELIHOOD))
    return tables


class _Gaps:
    """A user's table, and the steps of those of its rows that have a gap."""

    def __init__(self, fit: Fit, rows: TableLike) -> None:
        self.frame, self.columns = as_frame(rows), fit.table.columns
        steps = read_steps(self.frame, self.columns)
        self.cells = steps == GAP
        self.rows = self.cells.any(axis=1)
        self.steps = steps[self.rows]
        if len(self.steps):
            warn(*erratic_row_notes(fit.whole))
        left_out = self.frame.loc[:, self.frame.columns.isin(fit.table.left_out)]
        if unfilled := [name for name, cells in left_out.items() if is_gap(cells).any()]:
            text = (
                f"The gaps in {listing(unfilled)} were not filled. The model left such a column "
                "out as constant or empty, so it knows nothing of its other values."
            )
            warn(note("gaps_not_filled", text, unfilled))

    def fill(self, copula: Copula, latent: np.ndarray) -> pd.DataFrame:
        codes = np.zeros(self.cells.shape, dtype=np.int32)
        for column_index, margin in enumerate(copula.margins):
            gap = self.cells[:, column_index]
            codes[gap, column_index] = margin.codes(latent[gap[self.rows], column_index])
        return filled(self.frame, self.columns, self.cells, codes)


def _quantiles(fit: Fit, rows: TableLike, scores: list[float]) -> list[pd.DataFrame]:
    gaps, copula = _Gaps(fit, rows), fit.copula()
    mean, deviation, _ = moments(copula, gaps.steps, gaps.frame.index[gaps.rows])
    return [gaps.fill(copula, mean + score * deviation) for score in scores]
