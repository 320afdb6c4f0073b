"""Each row's latent values, given what it shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import warn
from sgcjax._messages import listing
from sgcjax.analysis.results import labels
from sgcjax.data.frames import as_frame
from sgcjax.data.new_rows import GAP, read_steps
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.margins import Margin, moved
from sgcjax.estimate.posterior import MOST_SWEEPS, Copula
from sgcjax.estimate.progress import progress

# Conditioning on a matrix nearer to singular than this loses all its digits in an improbable row.
_LEAST_EIGENVALUE = 1e-5


def latent(estimate: Estimate, rows: Any, places: Sequence[int] | None = None) -> pd.DataFrame:
    """E[L | X] for the columns at `places`, or all, given those columns alone."""
    frame = as_frame(rows)
    places = range(len(estimate.table.columns)) if places is None else places
    table = estimate.table.select(places)
    steps = read_steps(frame, table.columns)
    if (steps == GAP).any():
        warn_if_projected(estimate, places)
    mean, _, converged = moments(copula_of(estimate, places), steps, frame.index)
    result = pd.DataFrame(mean, index=frame.index, columns=labels(table.names))
    result.attrs["converged"] = converged
    return result


def copula_of(estimate: Estimate, places: Sequence[int] | None = None) -> Copula:
    """The fitted distribution of the columns at `places`, or of all."""
    places = list(range(len(estimate.table.columns)) if places is None else places)
    margins = [Margin.of(estimate.table.columns[place]) for place in places]
    if (fitted := estimate.likelihood) is not None:
        margins = moved(margins, fitted.mean[places], fitted.scale[places])
    matrix = estimate.block(places).matrix
    if estimate.floor < _LEAST_EIGENVALUE:
        share = max(0.0, _LEAST_EIGENVALUE - np.linalg.eigvalsh(matrix)[0])
        matrix = (1 - share) * matrix + share * np.eye(len(matrix))
    return Copula(margins, matrix, estimate.resources)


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
        warn(
            f"The latent values of rows {listing(index[~converged])} had not converged after "
            f"{MOST_SWEEPS} sweeps, so their results are rough. Nearly copied columns cause this: "
            "drop one of each pair."
        )


def warn_if_projected(estimate: Estimate, places: Sequence[int] | None = None) -> None:
    if (estimate.whole if places is None else estimate.block(places)).projected:
        warn(
            "The rank estimate had to be projected to be positive definite, so it treats some "
            "columns as all but determined by the others, and what it fills in or predicts is "
            'erratic and overconfident. Fit with method="likelihood" instead.'
        )
