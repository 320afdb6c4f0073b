"""The columns' latent cutoffs, with their standard errors."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import listing, note
from sgcjax.analyses.results.estimates import Estimates
from sgcjax.analyses.results.layout import Layout, labels
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns
from sgcjax.data.column import MISSING
from sgcjax.estimators.fit import Fit
from sgcjax.uncertainty.statistic import Statistic

_FEWEST_ROWS = 5


def _scores(parameters: Parameters) -> Array:
    return jnp.asarray(parameters.scores)


def cutoff_tests(fit: Fit, columns: Columns | None) -> Estimates:
    table = fit.table
    chosen = list(range(len(table.columns))) if columns is None else table.locate(columns)
    continuous = [index for index in chosen if not len(table.columns[index].jumps)]
    if len(continuous) == len(chosen) or (continuous and columns is not None):
        raise InputError(
            f"A continuous column has no cutoffs: {listing(fit.names(continuous))}. Name columns "
            "of other types."
        )
    chosen = [index for index in chosen if index not in continuous]
    by_column = [fit.cutoffs(index) for index in chosen]
    owners = np.repeat(np.arange(len(chosen)), list(map(len, by_column)))
    scores = np.concatenate(by_column)

    # Each column is a block of its own, so that no correlation is an input.
    point = fit.point(np.array(chosen)[:, None], np.ones((len(chosen), 1, 1)))
    point = point.with_scores(scores, np.take(chosen, owners))
    distribution = fit.uncertainty.propagate(
        Statistic(_scores, costly=False), point, withhold=~np.isfinite(scores)
    )
    numbers = np.concatenate([np.arange(len(own)) + 1 for own in by_column])
    names = labels(fit.names(chosen))
    index = pd.MultiIndex.from_arrays([names[owners], numbers], names=["column", "cutoff"])
    notes = fit.uncertainty.cautions(chosen, used=False)
    if rare := fit.names([index for index in chosen if _has_rare_end(fit, index)]):
        text = (
            f"Fewer than {_FEWEST_ROWS} rows lie beyond an outer cutoff of {listing(rare)}, so its "
            "interval is rough."
        )
        notes.append(note("sparse_values", text, rare))
    return Estimates(
        _parts={"cutoffs": Part(distribution, Layout(index))},
        _origin=Origin.of("Latent cutoffs", fit, chosen, fit.uncertainty, estimand="Cutoff"),
        notes=tuple(notes),
    )


def _has_rare_end(fit: Fit, index: int) -> bool:
    column = fit.table.columns[index]
    codes = column.codes[column.codes != MISSING]
    beyond = np.count_nonzero(codes <= column.jumps[0]), np.count_nonzero(codes > column.jumps[-1])
    return fit.table.has_rows and bool(min(beyond) < _FEWEST_ROWS)
