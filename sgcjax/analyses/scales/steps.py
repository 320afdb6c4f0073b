"""The nested models of measurement invariance, each with more parameters equal across groups.

Each step frees the means and deviations that its equalities could identify. Where the items have
too few levels for that, some parameters are redundant. The search allows for those, and degrees of
freedom are counted by the rank of the Jacobian, so binary and ordinal items can be mixed.
"""

from typing import NamedTuple

import numpy as np

from sgcjax._messages import Note, note
from sgcjax.analyses.scales.geometry import solve, undetermined
from sgcjax.analyses.scales.goodness import Goodness
from sgcjax.analyses.scales.moments import Moments
from sgcjax.analyses.scales.solutions import improper
from sgcjax.analyses.scales.specification import Specification
from sgcjax.core.multigroup import GroupParameters, Multigroup
from sgcjax.core.structural import Structure
from sgcjax.runtime.kernels import Effort, run

STEPS = ("configural", "thresholds", "loadings", "intercepts")


class Step(NamedTuple):
    """One fitted model.

    Attributes:
        estimates: the factors' means and deviations, as `Multigroup` orders them.
        undetermined: those of them that the model does not identify.
        note: what is wrong with the solution, unless one group's own fit had already failed.
    """

    goodness: Goodness
    estimates: np.ndarray
    sensitivity: np.ndarray
    undetermined: np.ndarray
    note: Note | None


def fit_steps(
    model: Specification,
    moments: Moments,
    cuts: list[np.ndarray],
    freed: np.ndarray,
    separate: np.ndarray,
    fault: str,
) -> dict[str, Step]:
    """Each step, from the solution of the one before.

    Args:
        freed: marks the items that may differ between the groups.
        separate: groups × entries, from each group's own fit; NaN where that failed.
        fault: what is wrong with those fits, if anything.
    """
    structure, n_groups = model.structure, len(separate)
    owners = np.repeat(np.arange(len(cuts)), list(map(len, cuts)))
    values = GroupParameters(
        _facing_first(structure, separate),
        moments.value[~moments.is_pair].reshape(n_groups, -1),
        np.zeros((n_groups, len(cuts))),
        np.zeros((n_groups, structure.n_variables)),
        np.zeros((n_groups, structure.n_variables - len(cuts))),
    )
    all_places = [_places(step, structure, owners, freed, n_groups) for step in range(len(STEPS))]
    # All the steps have vectors of one length, so that they share a compiled search.
    size = 1 + max(int(own.max()) for places in all_places for own in places)
    steps = {}
    for name, numbers in zip(STEPS, all_places, strict=True):
        places = GroupParameters(*(np.where(own < 0, size, own) for own in numbers))
        multigroup, flat = Multigroup(structure, places, owners), np.hstack(places).ravel()
        totals = np.bincount(flat, np.hstack(values).ravel(), size + 1)
        start = (totals / np.maximum(np.bincount(flat, minlength=size + 1), 1))[:size]
        solution = solve(multigroup, moments.value, moments.weights, start)
        estimates = np.asarray(solution.prediction.estimates)
        record, loose = None, np.zeros(len(estimates), bool)
        reason = fault if name == STEPS[0] else ""
        if solution.converged:
            values = GroupParameters(*(np.append(solution.parameters, 0)[own] for own in places))
            drift = solution.slopes.estimates @ undetermined(solution, moments.weights)
            loose = np.linalg.norm(drift, axis=1) > 1e-5
            if not reason and (found := _heywood_case(model, values)):
                record, reason = found
                record = note(record.code, f"With equal {name}: " + record, record.columns)
        elif np.isnan(separate).any():
            reason = fault
        else:
            reason = f"the model with equal {name} did not converge"
            record = note("not_converged", f"The results are withheld where {reason}.")
        blank = 1.0 if solution.converged else np.nan
        residuals = moments.value - blank * solution.prediction.moments
        residuals = np.where(moments.weights > 0, residuals, np.nan)
        goodness = Goodness(
            multigroup, moments, blank * np.asarray(solution.parameters), residuals, reason
        )
        steps[name] = Step(
            goodness, blank * estimates, np.asarray(solution.sensitivity), loose, record
        )
    return steps


def _places(
    step: int, structure: Structure, owners: np.ndarray, freed: np.ndarray, n_groups: int
) -> GroupParameters:
    """The number of the parameter that gives each value at this step, or −1 for a fixed 0."""
    n_factors, count = structure.n_variables - structure.n_columns, 0
    later = np.arange(n_groups)[:, None] > 0

    def numbered(free: np.ndarray, equal: np.ndarray | bool = False) -> np.ndarray:
        nonlocal count
        free = np.broadcast_to(free, (n_groups, free.shape[-1]))
        own = free & ~(later & equal)
        numbers = np.where(own, count + np.cumsum(own).reshape(own.shape) - 1, -1)
        count += int(own.sum())
        return np.where(later & equal, numbers[0], numbers)

    same_thresholds, same_loadings, same_intercepts = (step >= number for number in (1, 2, 3))
    held = np.append(~freed, np.zeros(n_factors, bool))
    return GroupParameters(
        numbered(
            np.count_nonzero(structure.design, axis=1) > 0,
            same_loadings & np.asarray(structure.is_path) & held[structure.targets],
        ),
        numbered(np.ones(len(owners), bool), same_thresholds & held[owners]),
        numbered(later & ~freed & (same_thresholds and not same_intercepts)),
        numbered(later & np.append(~freed & same_thresholds, np.full(n_factors, same_loadings))),
        numbered(later & np.full(n_factors, same_intercepts)),
    )


def _facing_first(structure: Structure, separate: np.ndarray) -> np.ndarray:
    """Each group's entries, with its factors signed like the first group's."""
    agreement = np.nan_to_num(separate * separate[0] * structure.is_path)
    totals = [np.bincount(structure.sources, own, structure.n_variables) for own in agreement]
    signs = np.where(np.array(totals) < 0, -1, 1)
    return separate * signs[:, structure.targets] * signs[:, structure.sources]


def _heywood_case(model: Specification, values: GroupParameters) -> tuple[Note, str] | None:
    structure = model.structure
    for entries, logs in zip(values.entries, values.log_deviations, strict=True):
        units = np.exp((logs[structure.sources] - logs[structure.targets]) * structure.is_path)
        standardized = run(Structure.at, structure, entries * units, effort=Effort.LEAST).estimates
        if fault := improper(model, standardized):
            return fault.note, fault.reason
    return None
