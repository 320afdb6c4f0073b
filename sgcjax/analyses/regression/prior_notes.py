"""Warnings that a posterior fit's regression owes much to the prior.

Each takes the `noise` of every outcome, which is what the variance of its coefficients adds to R².
"""

import numpy as np
import pandas as pd

from sgcjax._messages import Message, Note, listing, note, option

# A posterior's R² may be all noise if its coefficients' variance gives this share of it. With an
# unrelated outcome the share is usually over a half. Less than the second amount does no harm.
_MOST_NOISE_SHARE, _HARMLESS_NOISE = 0.4, 0.03
# A prior that counts as this many rows expects no partial correlation much above 0.15. It pulls a
# larger one out of its interval if it also has this much of the data's weight.
_NARROW_PRIOR_ROWS, _HEAVY_PRIOR_SHARE = 120, 0.6


def noise_notes(noise: np.ndarray, r2: np.ndarray, outcomes: pd.Index) -> list[Note]:
    """The prior expects every column to be partly explained, and few rows cannot refute that."""
    doubtful = outcomes[noise > np.maximum(_MOST_NOISE_SHARE * r2, _HARMLESS_NOISE)]
    text = (
        f"The R² of {listing(doubtful)} may be largely noise. With so few rows for these "
        "predictors, an unrelated outcome could show over half as much, and its interval would "
        "exclude zero too. Use fewer predictors, or test them together "
        + Message("(wald)", "(--wald)")
        + "."
    )
    return [note("noisy_r2", text, doubtful)] if len(doubtful) else []


def shrinkage_notes(
    noise: np.ndarray, r2: np.ndarray, outcomes: pd.Index, data_rows: np.ndarray
) -> list[Note]:
    """The prior's weight shows in how much narrower the posterior is than the data could make it.

    `data_rows` is outcomes × predictors, with the number of rows that each pair's cells are worth.
    """
    if not data_rows.size:
        return []
    of_data = data_rows.max(axis=1)
    of_prior = data_rows.shape[1] * (1 - r2) / noise - of_data
    shrunk = outcomes[of_prior > np.maximum(_HEAVY_PRIOR_SHARE * of_data, _NARROW_PRIOR_ROWS)]
    text = (
        f"The prior has much weight in the coefficients of {listing(shrunk)}, because most pairs "
        "of columns show no direct link. A moderate coefficient may be shrunk to half its size, "
        "and its interval may miss it. Give the predictor of interest as a covariate, model fewer "
        "columns, or compare with " + option("method", "rank") + "."
    )
    return [note("strong_prior", text, shrunk)] if len(shrunk) else []
