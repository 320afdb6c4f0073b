"""Fitting a model's moments to estimated ones by diagonally weighted least squares.

The search is Levenberg and Marquardt's, with Nielsen's (1999) rule for the damping. It is used in
place of `descent.minimize` because standard errors and tests need the Jacobian that it works with,
and because it compiles in a fraction of the time.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from sgcjax.core.parameters import Values

MOST_STEPS = 500
# A constraint is a residual whose weight rises through these values, where a moment's is about 1.
_PENALTIES = (1.0, 1e2, 1e4, 1e6, 1e8)
_LARGEST_VIOLATION = 1e-6
# This keeps the normal equations solvable where some parameters are redundant.
_RIDGE = 1e-11
# A search stops when a full step would lower the misfit by the first share of it. Rounding can end
# it sooner, and it has then still converged if the share is below the second.
_TOLERANCE, _LOOSE_TOLERANCE = 1e-14, 1e-10
_EXACT_FIT = 1e-8


class Prediction(NamedTuple):
    """What a model says at some parameters, as three vectors.

    Attributes:
        moments: the values that it implies for the estimated moments, such as correlations.
        constraints: functions of the parameters that must be 0.
        estimates: the functions of the parameters that are reported.
    """

    moments: Values
    constraints: Values
    estimates: Values


# A pytree that can be called with a vector of parameters.
MomentModel: TypeAlias = Callable[[Array], Prediction]


class Solution(NamedTuple):
    """Where a search ended.

    Attributes:
        slopes: the Jacobian of each vector of `prediction` in the parameters.
        sensitivity: the Jacobian of the estimates in the estimated moments.
        misfit: the sum of squared residuals, with weights that average 1.
    """

    parameters: Values
    prediction: Prediction
    slopes: Prediction
    sensitivity: Values
    misfit: Values
    converged: Values


class _Search(NamedTuple):
    parameters: Array
    prediction: Prediction
    slopes: Prediction
    misfit: Array
    step: Array
    expected_gain: Array
    full_gain: Array
    damping: Array
    evaluations: Array


@jax.jit
def fit_moments(
    model: MomentModel, target: Array, weights: Array, start: Array, most_steps: ArrayLike
) -> Solution:
    """The parameters near `start` whose moments are closest to `target`.

    With `most_steps` of 0 it only evaluates the model at `start`.
    """
    linearize = jax.jit(jax.jacfwd(lambda point: (model(point),) * 2, has_aux=True))
    slopes, prediction = jax.tree.map(jnp.zeros_like, jax.eval_shape(linearize, start))
    n_constraints, identity = len(prediction.constraints), jnp.eye(len(start))
    weights = weights / weights.mean()

    def weighted(prediction: Prediction, slopes: Prediction, penalty: Array) -> tuple[Array, Array]:
        roots = jnp.sqrt(jnp.concatenate([weights, jnp.full(n_constraints, penalty)]))
        residuals = jnp.concatenate([target - prediction.moments, -prediction.constraints])
        return roots * residuals, roots[:, None] * jnp.vstack([slopes.moments, slopes.constraints])

    def within(tolerance: float, search: _Search) -> Array:
        return search.full_gain <= tolerance * (search.misfit + _EXACT_FIT)

    def unfinished(search: _Search) -> Array:
        going = (
            ~within(_TOLERANCE, search)
            & (search.damping < 1e12)
            & (search.evaluations <= most_steps)
        )
        return going | (search.evaluations == 0)

    def stage(search: _Search, penalty: Array) -> tuple[_Search, None]:
        def advance(search: _Search) -> _Search:
            trial = search.parameters + search.step
            slopes, prediction = linearize(trial)
            misfit = jnp.sum(weighted(prediction, slopes, penalty)[0] ** 2)
            first, gain = search.evaluations == 0, search.misfit - misfit
            ratio = jnp.where(first, 0.5, gain / search.expected_gain)
            accepted = first | (gain > 0)
            damping = search.damping * jnp.where(
                accepted, jnp.maximum(1 / 5, 1 - (2 * ratio - 1) ** 3), 4
            )
            kept: tuple[Array, Prediction, Prediction, Array] = jax.tree.map(
                lambda new, old: lax.select(accepted, new, old),
                (trial, prediction, slopes, misfit),
                search[:4],
            )
            residuals, jacobian = weighted(kept[1], kept[2], penalty)
            gradient, curvature = jacobian.T @ residuals, jacobian.T @ jacobian
            ridges = jnp.stack([damping, 0])[:, None, None] + _RIDGE
            # Solving both in one batch could hang, as gibbs/cholesky.py explains.
            step, full_step = (
                jnp.linalg.solve(each, gradient) for each in curvature + ridges * identity
            )
            expected_gain = step @ (gradient + damping * step)
            full_gain = jnp.abs(full_step @ gradient)
            return _Search(*kept, step, expected_gain, full_gain, damping, search.evaluations + 1)

        fresh = search._replace(step=0 * start, damping=one / 10, evaluations=jnp.zeros((), int))
        return lax.while_loop(unfinished, advance, fresh), None

    one, penalties = jnp.ones(()), jnp.array(_PENALTIES if n_constraints else _PENALTIES[:1])
    search = _Search(start, prediction, slopes, one, start, one, one, one, jnp.zeros((), int))
    search = lax.scan(stage, search, penalties)[0]

    prediction, slopes = search.prediction, search.slopes
    jacobian = weighted(prediction, slopes, penalties[-1])[1]
    moves = jnp.linalg.solve(jacobian.T @ jacobian + _RIDGE * identity, slopes.moments.T * weights)
    estimates, sensitivity = _without_rounding_error(prediction.estimates, slopes.estimates, moves)
    satisfied = jnp.all(jnp.abs(prediction.constraints) < _LARGEST_VIOLATION)
    return Solution(
        search.parameters,
        prediction._replace(estimates=estimates),
        slopes,
        sensitivity,
        search.misfit,
        within(_LOOSE_TOLERANCE, search) & satisfied,
    )


def fitted_estimates(model: MomentModel, target: Array, weights: Array, start: Array) -> Array:
    """The model's estimates for `target`, which are NaN if the search fails.

    They are differentiated through the estimating equations Dᵀ W (target − moments) = 0, with the
    moments' Jacobian D held fixed. That is the expected information of the usual sandwich formula
    (Browne, 1984), and it is the exact derivative wherever the model holds.
    """
    fixed = lax.stop_gradient(target)
    solution = fit_moments(model, fixed, weights, start, MOST_STEPS)
    estimates = solution.prediction.estimates + solution.sensitivity @ (target - fixed)
    return estimates * jnp.where(solution.converged, 1, jnp.nan)


def _without_rounding_error(estimates: Values, slopes: Values, moves: Array) -> tuple[Array, Array]:
    """The estimates and their sensitivity, less the rounding error in those that cannot vary."""
    sensitivity = slopes @ moves
    size = jnp.abs(slopes).max(axis=1)
    by_constraint = jnp.abs(sensitivity).max(axis=1) < _LARGEST_VIOLATION * size
    constant = size < 1e-13
    estimates = jnp.where(by_constraint, jnp.round(estimates, 6), estimates)
    estimates = jnp.where(constant, jnp.round(estimates, 12), estimates)
    return estimates, jnp.where((by_constraint | constant)[:, None], 0, sensitivity)
