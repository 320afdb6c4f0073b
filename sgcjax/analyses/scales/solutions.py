"""What can be wrong with a structural model's solution, and the matrices that it stands for."""

from typing import NamedTuple

import numpy as np

from sgcjax._messages import Note, listing, note
from sgcjax.analyses.scales.search import undetermined_entries
from sgcjax.analyses.scales.specification import Specification, named
from sgcjax.core.least_squares import Solution
from sgcjax.core.structural import Structure

ROUNDING = 1e-6
# A standardized parameter beyond this is taken to be growing without bound.
RUNAWAY = 10
_WITHHELD = "Standard errors, tests of fit and factor scores are withheld."


class Fault(NamedTuple):
    """Why a solution cannot be relied on.

    Attributes:
        reason: the end of a sentence that starts "because".
        has_estimates: whether the estimates are still worth seeing.
    """

    note: Note
    reason: str
    has_estimates: bool


def matrices(structure: Structure, standardized: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paths, and the residuals' correlations with their variances on the diagonal."""
    paths, residuals = np.zeros((2, structure.n_variables, structure.n_variables))
    values = standardized[: len(structure.targets)]
    for matrix, own in (paths, structure.is_path), (residuals, ~structure.is_path):
        matrix[structure.targets[own], structure.sources[own]] = values[own]
    return paths, residuals + residuals.T - np.diag(np.diag(residuals))


def implied_correlations(structure: Structure, standardized: np.ndarray) -> np.ndarray:
    """The correlations of all the variables, columns and factors alike."""
    paths, residuals = matrices(structure, standardized)
    deviations = np.sqrt(np.maximum(np.diag(residuals), 0))
    np.fill_diagonal(residuals, 1)
    effects = np.linalg.inv(np.eye(len(paths)) - paths) * deviations
    effects = effects[: structure.n_variables - len(structure.term_scales)]
    covariance = effects @ residuals @ effects.T
    # Means over imputations or draws leave the variances a little away from 1.
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def find_fault(
    specification: Specification, solution: Solution, weights: np.ndarray
) -> Fault | None:
    structure, entries = specification.structure, specification.entries
    runaway = np.abs(structure.design @ solution.parameters) * specification.entry_scales > RUNAWAY
    if not solution.converged or runaway.any():
        cause = "Look for a factor whose indicators hardly correlate, or simplify the model."
        if runaway.any():
            cause = f"These parameters grow without bound: {named(entries, runaway)}. {cause}"
        elif not np.all(np.abs(solution.prediction.constraints) < ROUNDING):
            cause = "Its equalities and fixed variances may contradict each other."
        text = f"The model did not converge, so all its results are withheld. {cause}"
        return Fault(note("not_converged", text), "the model did not converge", False)
    at_fault = undetermined_entries(specification, solution, weights)
    if at_fault.any():
        text = (
            f"These data do not identify {named(entries, at_fault)}, so all the model's results "
            "are withheld. That happens when a correlation on which they rest is 0 or has no "
            "estimate. Fix some of them, or give them one label to make them equal."
        )
        return Fault(note("not_identified", text), "the data do not identify the model", False)
    return improper(specification, np.asarray(solution.prediction.estimates))


def improper(specification: Specification, standardized: np.ndarray) -> Fault | None:
    """A Heywood case, which is a solution that no population can have."""
    names = np.array(specification.variables, object)
    residuals = matrices(specification.structure, standardized)[1]
    variances = np.diag(residuals).copy()
    if (negative := variances < -ROUNDING).any():
        text = (
            f"Heywood case: the residual variance of {listing(names[negative])} is negative "
            f"({variances.min():.3g}). {_WITHHELD} The model may be wrong, or the sample too small "
            f"for it. If the variance is near 0, fix it there with {names[negative][0]} ~~ "
            f"0*{names[negative][0]}."
        )
        columns = names[negative & (np.arange(len(names)) < len(specification.columns))]
        return Fault(note("heywood", text, columns), "a variance is negative", True)
    np.fill_diagonal(residuals, 1)
    values, vectors = np.linalg.eigh(np.nan_to_num(residuals, nan=2, posinf=2, neginf=-2))
    if values[0] > -ROUNDING:
        return None
    beyond = np.argwhere(np.triu(~(np.abs(residuals) <= 1 + ROUNDING)))
    if len(beyond):
        pairs = listing(f"{names[a]} ~~ {names[b]}" for a, b in beyond)
        problem = f"the correlation {pairs} is beyond ±1"
    else:
        involved = listing(names[np.abs(vectors[:, 0]) > 0.1])
        problem = f"the correlations of {involved} are not positive definite"
    text = (
        f"Heywood case: {problem}. {_WITHHELD} Merge factors that the data cannot tell apart, or "
        "drop a covariance."
    )
    return Fault(note("heywood", text), "some correlations are impossible", True)
