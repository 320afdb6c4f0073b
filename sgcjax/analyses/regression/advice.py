"""A regression's warnings on binary predictors that should be covariates, and on covariates."""

from collections.abc import Sequence

import numpy as np

from sgcjax._messages import Note, listing, note
from sgcjax.data import remedies
from sgcjax.estimators.fit import Block, Fit
from sgcjax.runtime import normal
from sgcjax.uncertainty.distribution import Distribution

_MOST_MOVE = 2.0


def binary_predictor_notes(
    fit: Fit, block: Block, n_outcomes: int, coefficients: Distribution
) -> list[Note]:
    """That a binary predictor may be no threshold of a latent variable, where that would matter.

    Sex or a trial's arm shifts other columns, and holding its latent value fixed over-adjusts.
    Scaling its correlations to point-biserial ones gives the regression on its observed value.
    """
    columns = [fit.table.columns[index] for index in block.columns[n_outcomes:]]
    binary = np.array([column.kind == "binary" for column in columns], bool)
    if len(columns) < 2 or not binary.any():
        return []
    shares = np.array([column.shares[0] if column.kind == "binary" else 0.5 for column in columns])
    with np.errstate(invalid="ignore"):
        factors = np.exp(-(normal.quantile(shares) ** 2) / 2) / np.sqrt(
            2 * np.pi * shares * (1 - shares)
        )
    among, cross = block.matrix[n_outcomes:, n_outcomes:], block.matrix[n_outcomes:, :n_outcomes]
    inverse = np.linalg.inv(among)

    def moves(observed: np.ndarray) -> np.ndarray:
        """Predictors × outcomes: how far the other coefficients move if these are as observed."""
        scale = np.where(observed, factors, 1)
        scaled = among * np.outer(scale, scale) + np.diag(1 - scale**2)
        change = np.linalg.solve(scaled, cross * scale[:, None]) - inverse @ cross
        return np.abs(change) * ~observed[:, None]

    # Normal theory gives a lower bound for the errors, which usually spares working them out.
    residual = 1 - np.sum(cross * (inverse @ cross), axis=0)
    errors = np.sqrt(np.outer(np.diag(inverse), residual) / fit.table.n_rows)
    alone = {at: moves(np.arange(len(columns)) == at) for at in np.flatnonzero(binary)}
    candidates = np.array([moves(binary), *alone.values()])
    if not (candidates > _MOST_MOVE * errors).any():
        return []
    own = coefficients.se.reshape(n_outcomes, -1).T[: len(columns)]
    # Where there are no standard errors, those of mixed columns are about twice the bound.
    errors = np.where(np.isnan(own), 2 * errors, own)
    largest = (candidates / errors).max(axis=(0, 2))
    if largest.max() <= _MOST_MOVE:
        return []
    blame = {columns[at].name: (move / errors).max() for at, move in alone.items()}
    names = [name for name, move in blame.items() if move > max(blame.values()) / 2]
    moved = [
        column.name for column, move in zip(columns, largest, strict=True) if move > _MOST_MOVE
    ]
    text = (
        f"Holding {listing(names)} fixed as observed, and not as a latent variable, would move the "
        f"coefficient of {listing(moved, 6)} by up to {largest.max():.1f} standard errors. A "
        "column such as sex or a trial's arm has no latent scale, so adjust for it "
        + remedies.as_covariate(names[0])
        + ". Keep it as it is only if it marks a threshold, as a diagnosis may."
    )
    return [note("binary_predictor", text, names)]


def undetermined_notes(fit: Fit, columns: Sequence[int], withheld: np.ndarray) -> list[Note]:
    """Why these covariate terms have no coefficient in an analysis of these columns."""
    if fit.table.covariates is None or not withheld.any():
        return []
    terms = [label for label, own in zip(fit.table.covariates.labels, withheld, strict=True) if own]
    names = fit.names([index for index in columns if (fit.undetermined([index]) & withheld).any()])
    text = (
        f"What rests on {listing(terms)} is withheld, because the data do not determine its "
        f"relation to {listing(names, 6)}. A level has very few rows, no events or no values "
        "there. Merge it with another."
    )
    return [note("undetermined_coefficients", text, names)]
