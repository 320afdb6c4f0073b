"""Each row's latent values, given what it shows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sgcjax._errors import warn
from sgcjax._messages import listing, note
from sgcjax.analyses.results.layout import labels
from sgcjax.data.aliases import TableLike
from sgcjax.data.frames import as_frame
from sgcjax.data.new_rows import GAP, read_steps
from sgcjax.estimators.copula import MOST_SWEEPS, Copula
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import erratic_row_notes
from sgcjax.runtime.progress import progress


def latent(fit: Fit, rows: TableLike) -> pd.DataFrame:
    """E[L | X] for all the model's columns, in the order that they have in `rows`."""
    frame = as_frame(rows)
    result = _latent_means(fit, frame, range(len(fit.table.columns)))
    indices = {name: index for index, name in enumerate(fit.table.names)}
    modelled = frame.columns[[name in indices for name in frame.columns]]
    return result.iloc[:, [indices[name] for name in modelled]].set_axis(modelled, axis=1)


def weighted_scores(fits: Sequence[Fit], rows: TableLike, weights: pd.DataFrame) -> pd.DataFrame:
    """Weighted sums of the latent values of the columns that `weights` has a row for.

    Only those columns are read. With several fits, as in a pooled result, this is their mean.
    """
    frame, names = as_frame(rows), list(weights.index)
    means = [_latent_means(fit, frame, fit.table.locate(names)).to_numpy() for fit in fits]
    return pd.DataFrame(np.mean(means, axis=0) @ weights.to_numpy(), frame.index, weights.columns)


def moments(
    copula: Copula, steps: np.ndarray, index: pd.Index
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Each cell's latent mean and standard deviation, and whether every row converged."""
    mean, deviation = np.empty(steps.shape), np.empty(steps.shape)
    converged = np.empty(len(steps), dtype=bool)
    for rows in progress(list(copula.chunks(len(steps))), "Rows"):
        found = copula.given(steps[rows])
        mean[rows], converged[rows] = found.mean, found.converged
        deviation[rows] = np.sqrt(np.maximum(found.variance, 0))
    warn_if_unconverged(converged, index)
    return mean, deviation, bool(converged.all())


def warn_if_unconverged(converged: np.ndarray, index: pd.Index) -> None:
    if not converged.all():
        text = (
            f"The latent values of rows {listing(index[~converged])} had not converged after "
            f"{MOST_SWEEPS} sweeps, so their results are rough. Nearly copied columns cause this: "
            "drop one of each pair."
        )
        warn(note("not_converged", text))


def _latent_means(fit: Fit, frame: pd.DataFrame, columns: Sequence[int]) -> pd.DataFrame:
    table = fit.table.select(columns)
    steps = read_steps(frame, table.columns)
    if (steps == GAP).any():
        warn(*erratic_row_notes(fit.block(columns)))
    mean, _, converged = moments(fit.copula(columns), steps, frame.index)
    result = pd.DataFrame(mean, index=frame.index, columns=labels(table.names))
    result.attrs["converged"] = converged
    return result
