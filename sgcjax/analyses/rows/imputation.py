"""Filling gaps: with the conditional median, with its interval, or with draws."""

import numpy as np
import pandas as pd
import scipy

from sgcjax._errors import InputError, warn
from sgcjax._messages import Message, listing, note
from sgcjax.analyses.rows.cases import Cases, Rows, moments, warn_if_unconverged
from sgcjax.analyses.rows.noise import row_identities, row_normals
from sgcjax.data.aliases import Seed, TableLike
from sgcjax.data.filling import filled
from sgcjax.data.frames import as_frame
from sgcjax.data.new_rows import GAP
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
    """Completed tables, each drawn from other plausible parameters of the model."""
    check_count(draws, "draws")
    rng = generator(seed)
    if not fit.has_plausible:
        raise InputError(
            "Draws refit the model to resamples of its rows, and this model was saved without "
            "them. "
            + Message(
                "Use impute or impute_intervals, or save the model with rows=True.",
                "Leave --draws out, or save the model without --no-rows.",
            )
        )
    gaps = _Gaps(fit, rows)
    if not len(gaps.wanted.steps):
        return [gaps.frame.copy() for _ in range(draws)]
    if unseen := NamedPairs.marked(fit.table, fit.unseen(range(len(fit.table.columns)))):
        text = (
            f"The data say nothing of {unseen}. The draws assume such a correlation, so a pooled "
            "standard error that depends on it is far too small. Do not analyse those columns "
            "together."
        )
        warn(note("never_together", text, unseen.columns))
    identities = row_identities(gaps.frame.index)[gaps.rows]
    tables, converged = [], np.ones(len(identities), dtype=bool)
    n_unconverged = n_projected = 0
    for refit in progress(fit.plausible(draws, rng), "Imputations", total=draws):
        n_unconverged += not refit.converged
        n_projected += refit.whole.projected
        copula, latent = refit.copula(), np.empty_like(gaps.wanted.steps, float)
        noise_seed = rng.integers(2**32, size=2, dtype=np.uint32)
        cases = Cases.of(copula, gaps.wanted)
        chosen = np.arange(len(latent))
        if len(cases.rows) > len(latent):
            noise = row_normals(identities, noise_seed + 1, 1, fit.resources)
            chosen = cases.drawn(scipy.special.ndtr(noise[0, :, 0]))
        offsets = cases.offsets[chosen]
        for chunk in copula.chunks(len(latent)):
            noise = row_normals(identities[chunk], noise_seed, latent.shape[1], fit.resources)
            latent[chunk], settled = copula.draw(gaps.wanted.steps[chunk], noise, offsets[chunk])
            converged[chunk] &= settled
        tables.append(gaps.fill(copula, latent + offsets, cases.codes[chosen]))
    warn_if_unconverged(converged, gaps.wanted.index)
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
    """A user's table, and those of its rows that have a gap in a column or a covariate."""

    def __init__(self, fit: Fit, rows: TableLike) -> None:
        self.frame, self.table = as_frame(rows), fit.table
        every = Rows.read(fit.table, self.frame)
        self.cells = np.hstack([every.steps == GAP, np.isnan(every.covariate_cells)])
        # A follow-up time depends on when its row was censored, of which the model knows nothing.
        times = np.array([own.event is not None for own in fit.table.all_columns])
        unfilled = {
            "a follow-up time": fit.names(np.flatnonzero(self.cells.any(axis=0) & times).tolist())
        }
        self.cells[:, times] = False
        self.rows = np.count_nonzero(self.cells, axis=1) > 0
        self.wanted = every.take(self.rows)
        if self.rows.any():
            warn(*erratic_row_notes(fit, fit.whole))
        left_out = self.frame.loc[:, self.frame.columns.isin(fit.table.left_out)]
        unfilled["a column that was constant or empty"] = [
            name for name, cells in left_out.items() if is_gap(cells).any()
        ]
        for kind, names in unfilled.items():
            text = f"The gaps in {listing(names)} were not filled, as the model cannot fill {kind}."
            warn(*[note("gaps_not_filled", text, names)] * bool(names))

    def fill(self, copula: Copula, latent: np.ndarray, covariate_codes: np.ndarray) -> pd.DataFrame:
        """The table with the values that these latent values, offsets included, would show."""
        codes = np.zeros(self.cells.shape, dtype=np.int32)
        for column_index, margin in enumerate(copula.margins):
            gap = self.cells[:, column_index]
            codes[gap, column_index] = margin.codes(latent[gap[self.rows], column_index])
        codes[self.rows, len(copula.margins) :] = covariate_codes
        return filled(self.frame, self.table.all_columns, self.cells, codes)


def _quantiles(fit: Fit, rows: TableLike, scores: list[float]) -> list[pd.DataFrame]:
    gaps, copula = _Gaps(fit, rows), fit.predictive()
    found = moments(copula, gaps.wanted)
    mean, deviation = found.totals()
    return [
        gaps.fill(
            copula, mean + score * deviation, found.cases.covariate_quantiles(gaps.wanted, score)
        )
        for score in scores
    ]
