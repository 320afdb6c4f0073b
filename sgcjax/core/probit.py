"""One column's regression on covariates: a cumulative probit model with a flexible transformation.

The latent variable is L = xᵀb + ε, with ε standard normal. A cell says that its normal score is a
point or lies in an interval, and L is a rising, piecewise linear function of that score. The
*parameters* are that function's values at its knots, followed by b.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc

from sgcjax.core.concordance import take
from sgcjax.core.normal import FAR

N_KNOTS = 12
# The standard deviation of the normal prior on each standardised slope. It keeps a slope finite
# where a covariate separates the levels.
PRIOR_SD = 5.0
# The weight, in rows, that pulls the transformation toward the identity where no cell shapes it.
_ANCHOR = 0.01
_MOST_STEPS, _TOLERANCE = 100, 1e-12


class Cells(NamedTuple):
    """What a column's cells say of their normal scores. Limits are lower and upper, as 2 × rows.

    Attributes:
        knots: `N_KNOTS` increasing scores.
        segment, fraction: each limit lies this fraction of the way from one knot to the next.
        finite: false for an infinite limit.
        is_point: whether a row's two limits are the same.
        weights: each row's weight, which is 0 for a gap.
    """

    knots: Array
    segment: Array
    fraction: Array
    finite: Array
    is_point: Array
    weights: Array


class Probit(NamedTuple):
    """A column's fit.

    Attributes:
        inverse_hessian: of the negative log posterior.
        limits: 2 × rows, on the scale of ε.
        gradients: 3 × rows, with each row's weighted derivatives in its `linear_terms`.
    """

    parameters: Array
    inverse_hessian: Array
    limits: Array
    gradients: Array
    converged: Array


def linear_terms(parameters: Array, cells: Cells, design: Array) -> Array:
    """Each row's two limits on ε, or 0 if infinite, and the transformation's rise around it."""
    values, slopes = parameters[:N_KNOTS], parameters[N_KNOTS:]
    start, rise = take(values, cells.segment), take(jnp.diff(values), cells.segment)
    limits = (start + cells.fraction * rise - (design @ slopes)[None]) * cells.finite
    return jnp.vstack([limits, rise[:1]])


def interval_mass(lower: Array, upper: Array) -> Array:
    """Φ(upper) − Φ(lower), from the nearer tail. It is kept above 0, to have a logarithm."""
    sign = jnp.where(lower + upper > 0, 1, -1)
    return sign * (erfc(sign * lower * 0.5**0.5) - erfc(sign * upper * 0.5**0.5)) / 2 + 1e-100


def fit_probit(cells: Cells, design: Array, start: Array) -> Probit:
    """The posterior mode, by Newton's method. The objective is convex, so halving steps is safe."""
    basis = jax.jacfwd(linear_terms)(start, cells, design)
    infinite = jnp.where(cells.finite, 0, np.array([[-FAR], [FAR]]))

    def terms(parameters: Array) -> Array:
        return (basis @ parameters).at[:2].add(infinite)

    def objective(parameters: Array) -> Array:
        losses = jax.vmap(_loss, (1, 0))(terms(parameters), cells.is_point)
        return cells.weights @ losses + margin_penalty(parameters, cells.knots)

    def derivatives(parameters: Array) -> tuple[Array, Array, Array]:
        twice = jax.jacfwd(lambda *row: (jax.jacfwd(_loss)(*row),) * 2, has_aux=True)
        second, first = jax.vmap(twice, (1, 0), -1)(terms(parameters), cells.is_point)
        first, second = first * cells.weights[None], second * cells.weights[None, None]
        flat = basis.reshape(-1, len(parameters))
        curved = sum(second[:, term, :, None] * basis[term][None] for term in range(3))
        gradient = first.ravel() @ flat + jax.grad(margin_penalty)(parameters, cells.knots)
        hessian = flat.T @ jnp.reshape(curved, flat.shape)
        return -first, gradient, hessian + jax.hessian(margin_penalty)(parameters, cells.knots)

    def step(state: tuple[Probit, Array, Array]) -> tuple[Probit, Array, Array]:
        current, value, count = state
        gradients, gradient, hessian = derivatives(current.parameters)
        inverse = jnp.linalg.inv(hessian)
        move = -inverse @ gradient
        done = -move @ gradient < _TOLERANCE * (1 + cells.weights.sum())
        length, value = lax.while_loop(
            lambda trial: ~done & ~(trial[1] <= value + 1e-13 * jnp.abs(value)) & (trial[0] > 1e-8),
            lambda trial: (trial[0] / 2, objective(current.parameters + trial[0] / 2 * move)),
            (jnp.array(2.0), jnp.array(jnp.inf)),
        )
        moved = current.parameters + jnp.where(done, 1, length) * move
        return Probit(moved, inverse, terms(moved)[:2], gradients, done), value, count + 1

    rows = jnp.zeros((3, len(design)))
    blank = Probit(start, jnp.eye(len(start)), rows[:2], rows, jnp.array(False))
    return lax.while_loop(
        lambda state: ~state[0].converged & (state[2] < _MOST_STEPS),
        step,
        (blank, objective(start), jnp.array(0)),
    )[0]


def _loss(terms: Array, is_point: Array) -> Array:
    """One row's negative log likelihood, up to a constant."""
    lower, upper, rise = terms
    likelihood = jnp.where(is_point, rise, interval_mass(lower, upper))
    return jnp.where(is_point, lower**2 / 2, 0) - jnp.log(likelihood)


def margin_penalty(parameters: Array, knots: Array) -> Array:
    """Minus the log prior of one column's parameters. It is NaN unless the values rise."""
    values, slopes = parameters[:N_KNOTS], parameters[N_KNOTS:]
    steepness = jnp.diff(values) / jnp.diff(knots)
    shape = jnp.sum(steepness - jnp.log(steepness)) + (values[0] - knots[0]) ** 2 / 100
    return _ANCHOR * shape + slopes @ slopes / (2 * PRIOR_SD**2)
