"""Climbing to the mode, by Fisher scoring with BFGS's corrections between informations."""

from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from sgcjax.estimators.likelihood.information import Solver, informations, rough_solver
from sgcjax.estimators.likelihood.objective import Objective
from sgcjax.runtime.progress import progress

MOST_STEPS = 300
# A step's squared length in standard errors, below which EP's mode and then the mode is reached.
_NEAR, _THERE = 1.0, 1e-3
# Past this many parameters the information costs more than the steps that it saves.
MOST_EXACT = 3000
_STEPS_PER_INFORMATION, _MOST_HALVINGS = 12, 30


class Mode(NamedTuple):
    vector: np.ndarray
    converged: bool
    steps: int


def find_mode(objective: Objective, start: np.ndarray) -> Mode:
    """EP's quick estimate of the likelihood comes near, and the simulated one finishes."""
    inverse = _InverseInformation(objective)
    if not objective.rows.draws:
        return _climb(objective, inverse, start, 0, _THERE)
    near = _climb(objective, inverse, start, 0, _NEAR)
    found = _climb(objective, inverse, near.vector, objective.rows.draws, _THERE)
    return found._replace(steps=near.steps + found.steps)


class _InverseInformation:
    """That at some earlier point, corrected by limited-memory BFGS (Nocedal, 1980).

    Attributes:
        history: the latest steps, each with the fall in the gradient along it.
        age: the number of steps since that point.
    """

    def __init__(self, objective: Objective) -> None:
        self.history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_STEPS_PER_INFORMATION)
        self._objective, self.age = objective, _STEPS_PER_INFORMATION
        self._solve: Solver = np.asarray

    def step(self, vector: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        if self.age >= _STEPS_PER_INFORMATION:
            self._solve, self.age = self._solver(vector), 0
        shares = []
        for move, change in reversed(self.history):
            shares.append(move @ gradient / (move @ change))
            gradient = gradient - shares[-1] * change
        step, self.age = self._solve(gradient), self.age + 1
        for (move, change), share in zip(self.history, reversed(shares), strict=True):
            step = step + move * (share - change @ step / (move @ change))
        return step

    def forget(self) -> None:
        self.history.clear()
        self.age = _STEPS_PER_INFORMATION

    def _solver(self, vector: np.ndarray) -> Solver:
        if len(vector) > MOST_EXACT or not self._objective.holds_information:
            return rough_solver(self._objective, vector)
        root = scipy.linalg.cho_factor(*informations(self._objective, vector), overwrite_a=True)
        return partial(scipy.linalg.cho_solve, root, check_finite=False)


def _climb(
    objective: Objective,
    inverse: _InverseInformation,
    vector: np.ndarray,
    draws: int,
    tolerance: float,
) -> Mode:
    value, gradient = objective(vector, draws)
    for count in progress(range(1, MOST_STEPS + 1), "Likelihood fit"):
        step = inverse.step(vector, gradient)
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
        # The information changes too much over a step of a standard error in every parameter.
        if length * gain > len(vector) or length < 0.5:
            inverse.forget()
        elif (change := gradient - found[1]) @ step > 0:
            inverse.history.append((length * step, change))
        vector, (value, gradient) = vector + length * step, found
    return Mode(vector, False, count)
