"""Climbing to the mode, by Fisher scoring with BFGS's corrections between informations."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from sgcjax.estimators.likelihood.information import Solver, informations, rough_solver
from sgcjax.estimators.likelihood.objective import Objective
from sgcjax.runtime.progress import progress

MOST_STEPS = 300
# A step's squared length in standard errors, below which EP's mode and then the mode is reached.
_NEAR, _THERE = 0.1, 1e-3
# Past this many parameters the information costs more than the steps that it saves.
MOST_EXACT = 1000
_STEPS_PER_INFORMATION, _MOST_HALVINGS = 5, 40
# Each step since the information was worked out, with the fall in the gradient along it.
_History = list[tuple[np.ndarray, np.ndarray]]


class Mode(NamedTuple):
    vector: np.ndarray
    converged: bool
    steps: int


def find_mode(objective: Objective, start: np.ndarray) -> Mode:
    """EP's quick estimate of the likelihood comes near, and the simulated one finishes."""
    if not objective.rows.draws:
        return _climb(objective, start, 0, _THERE)
    near = _climb(objective, start, 0, _NEAR)
    found = _climb(objective, near.vector, objective.rows.draws, _THERE)
    return found._replace(steps=near.steps + found.steps)


def _climb(objective: Objective, vector: np.ndarray, draws: int, tolerance: float) -> Mode:
    value, gradient = objective(vector, draws)
    history: _History = []
    solve, length = None, 1.0
    for count in progress(range(1, MOST_STEPS + 1), "Likelihood fit"):
        if solve is None or length < 1 or len(history) >= _STEPS_PER_INFORMATION:
            solve, history = _solver(objective, vector), []
        step = _corrected(solve, history, gradient)
        if (gain := gradient @ step) < tolerance:
            return Mode(vector + step * objective.allows(vector + 2 * step), True, count)
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            # A step that ends close to a singular matrix would be followed by many short ones.
            if objective.allows(vector + 1.25 * length * step):
                found = objective(vector + length * step, draws)
                if found[0] > value + length * gain / 10:
                    break
        else:
            break
        if (change := gradient - found[1]) @ step > 0:
            history.append((length * step, change))
        vector, (value, gradient) = vector + length * step, found
    return Mode(vector, False, count)


def _solver(objective: Objective, vector: np.ndarray) -> Solver:
    if len(vector) > MOST_EXACT:
        return rough_solver(objective, vector)
    root = scipy.linalg.cho_factor(*informations(objective, vector))
    return partial(scipy.linalg.cho_solve, root)


def _corrected(solve: Solver, history: _History, gradient: np.ndarray) -> np.ndarray:
    """The step of limited-memory BFGS (Nocedal, 1980), with `solve` as its first inverse."""
    if not history:
        return solve(gradient)
    move, change = history[-1]
    share = move @ gradient / (move @ change)
    step = _corrected(solve, history[:-1], gradient - share * change)
    return step + move * (share - change @ step / (move @ change))
