"""Finding a structural model's solution: identification, starting values and the factors' signs."""

from collections import Counter

import numpy as np

from sgcjax._errors import InputError
from sgcjax.analyses.scales.geometry import free_directions, solve, undetermined
from sgcjax.analyses.scales.specification import Specification, named
from sgcjax.core.least_squares import Solution
from sgcjax.core.parameters import Values
from sgcjax.estimators.pairs.pairwise import square

_MOST_STARTS = 8


def check_identified(specification: Specification) -> None:
    """Refuse a model whose parameters no correlations could determine.

    The Jacobian's rank is the same at almost all parameters, so it is taken at random ones.
    """
    structure, entries = specification.structure, specification.entries
    n_pairs = structure.n_columns * (structure.n_columns - 1) // 2
    # Many large paths into one variable would leave it a very negative residual variance.
    incoming = np.bincount(structure.targets, structure.is_path)[structure.targets]
    sizes = np.where(structure.is_path, 1 / np.sqrt(np.maximum(incoming, 1)), 0.3)
    values = (
        np.random.default_rng(0).uniform(0.3, 0.8, len(entries))
        * sizes
        / specification.entry_scales
    )
    ones = np.ones(n_pairs + structure.n_columns * len(specification.terms))
    anywhere = solve(structure, ones, ones, _nearest_parameters(specification, values), 0)
    if not np.isfinite(anywhere.slopes.moments).all():
        raise InputError(
            "The model's fixed values imply no correlations at all. Every column has a variance "
            "of 1, so keep them between −1 and 1."
        )
    # An equality can be undefined away from the solution, and is then checked only there.
    if not np.isfinite(anywhere.slopes.constraints).all():
        return
    at_fault = undetermined_entries(specification, anywhere, ones)
    if at_fault.any():
        n_free = free_directions(anywhere).shape[1]
        plural = "s" * (n_pairs > 1)
        count = f" It has {n_free} free parameters for {n_pairs} correlation{plural}." * (
            n_free > n_pairs == len(ones)
        )
        raise InputError(
            "The model is not identified, since different values of these parameters imply the "
            f"same correlations: {named(entries, at_fault)}.{count} Fix some of them, or give "
            "them one label to make them equal. A factor needs three indicators, or two and a "
            "correlation with another variable. A bifactor model needs uncorrelated factors, as "
            "in g ~~ 0*f1 + 0*f2."
        )


def undetermined_entries(
    specification: Specification, solution: Solution, weights: np.ndarray
) -> np.ndarray:
    """Which entries can change without changing any moment that has weight."""
    changes = specification.structure.design @ undetermined(solution, weights)
    return np.linalg.norm(changes, axis=1) * specification.entry_scales > 1e-3


def best_solution(
    specification: Specification, target: np.ndarray, weights: np.ndarray
) -> Solution:
    """The closest fit from several starts. The search ends when two of them have reached it."""
    structure, rng = specification.structure, np.random.default_rng(0)
    size = structure.n_columns
    first = starting_values(specification, square(target[: size * (size - 1) // 2], size, 1.0))
    found: list[tuple[tuple[bool, bool, float], Solution]] = []
    for number in range(_MOST_STARTS):
        start = first * rng.uniform(0.3, 1.3, len(first)) + rng.normal(0, 0.03 * number, len(first))
        solution = solve(structure, target, weights, start if number else first)
        turned, upright = _upright(specification, np.asarray(solution.parameters))
        if solution.converged and not np.array_equal(turned, solution.parameters):
            # An equality can tie down a sign, and the turned solution is then a worse one.
            again = solve(structure, target, weights, turned)
            solution, upright = again, _is_upright(specification, np.asarray(again.parameters))
        misfit = float(np.nan_to_num(solution.misfit, nan=np.inf))
        found.append(((not solution.converged, not upright, misfit), solution))
        found.sort(key=lambda each: each[0])
        if number and found[1][1].converged and np.allclose(found[0][0], found[1][0], 1e-7, 1e-12):
            break
    return found[0][1]


def starting_values(specification: Specification, matrix: np.ndarray) -> np.ndarray:
    """Rough parameters, from a weighted sum of its indicators that stands in for each factor."""
    structure, entries = specification.structure, specification.entries
    targets, sources = structure.targets, structure.sources
    sums, values = np.eye(structure.n_variables, len(matrix)), np.zeros(len(entries))
    n_factors = Counter(entry.rhs for entry in entries if entry.op == "=~")
    for factor, numbers in specification.loadings.items():
        own = sums[targets[numbers]]
        loadings = principal_axis(own @ matrix @ own.T)
        loadings *= np.copysign(1, _orientation(specification, factor)[numbers] @ loadings)
        total = loadings @ own
        sums[specification.positions[factor]] = total / np.sqrt(max(total @ matrix @ total, 0.01))
        values[numbers] = loadings / np.sqrt([n_factors[entries[k].rhs] for k in numbers])

    between = np.clip(sums @ matrix @ sums.T, -0.9, 0.9)
    np.fill_diagonal(between, 1.1)
    regressions = np.array([entry.op == "~" for entry in entries])
    for outcome in np.unique(targets[regressions]):
        own = regressions & (targets == outcome)
        among = between[np.ix_(sources[own], sources[own])]
        values[own] = np.linalg.lstsq(among, between[sources[own], outcome], rcond=0.01)[0]
    exogenous = ~np.isin(np.arange(len(sums)), targets[structure.is_path])
    correlations = ~structure.is_path & exogenous[targets] & exogenous[sources]
    values[correlations] = between[targets, sources][correlations]
    given = [
        value if e.start is None else e.start for value, e in zip(values, entries, strict=True)
    ]
    return _nearest_parameters(specification, np.array(given))


def principal_axis(matrix: np.ndarray) -> np.ndarray:
    """Rough loadings on one factor, with each communality taken as the largest correlation."""
    if len(matrix) == 1:
        return np.array([0.9])
    reduced = matrix - np.diag(np.diag(matrix))
    values, vectors = np.linalg.eigh(reduced + np.diag(np.abs(reduced).max(axis=1)))
    loadings = vectors[:, -1] * np.sqrt(max(values[-1], 0))
    return np.copysign(np.clip(np.abs(loadings), 0.05, 0.9), loadings)


def _nearest_parameters(specification: Specification, values: Values) -> np.ndarray:
    design = np.asarray(specification.structure.design)
    return (
        design.T @ np.asarray(values) / np.maximum(np.sum(design**2, axis=0), np.finfo(float).tiny)
    )


def _orientation(specification: Specification, factor: str) -> np.ndarray:
    """A weight for each entry, by which the sum of a factor's loadings is to be positive.

    Its fixed loadings decide its sign. Without any, its first free one is positive.
    """
    entries, numbers = specification.entries, specification.loadings[factor]
    weights = np.zeros(len(entries))
    weights[numbers] = [entries[number].fixed or 0 for number in numbers]
    if not weights.any():
        weights[[number for number in numbers if entries[number].fixed is None][:1]] = 1
    return weights


def _is_upright(specification: Specification, parameters: np.ndarray) -> bool:
    values = specification.structure.design @ parameters
    return all(_orientation(specification, name) @ values >= 0 for name in specification.loadings)


def _upright(specification: Specification, parameters: np.ndarray) -> tuple[np.ndarray, bool]:
    """The parameters with each factor's sign as the model sets it, and whether all had it."""
    structure = specification.structure
    values, signs = structure.design @ parameters, np.ones(structure.n_variables)
    for factor in specification.loadings:
        if _orientation(specification, factor) @ (values * signs[structure.targets]) < 0:
            signs[specification.positions[factor]] = -1
    if (signs > 0).all():
        return parameters, True
    turned = values * signs[structure.targets] * signs[structure.sources]
    return _nearest_parameters(specification, turned), False
