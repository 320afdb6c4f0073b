"""The reliability of a sum of items, on the latent scale and on the items' own."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# The terms left out change the covariance of two binary items by under 1e-5 at ρ = 0.95.
_TERMS = 160


def alpha(matrix: Array) -> tuple[Array, Array]:
    """Cronbach's alpha of standardized items, and alpha without each of them in turn."""
    size, total = len(matrix), matrix.sum()
    rest = total - 2 * matrix.sum(axis=1) + 1
    without = (size - 1) / (size - 2) * (1 - (size - 1) / rest) if size > 2 else jnp.empty(0)
    return size / (size - 1) * (1 - size / total), without


def omega(loadings: Array) -> Array:
    """McDonald's omega: the share of the variance of the latent items' sum due to their factor."""
    common = loadings.sum() ** 2
    return common / (common + jnp.sum(1 - loadings**2))


@jax.custom_jvp
def sum_score_reliability(matrix: Array, loadings: Array, cutoffs: Array, steps: Array) -> Array:
    """The correlation of the observed sum with that of a parallel test (Green and Yang, 2009).

    Each item is a step function of its latent value, which changes by `steps` at `cutoffs`. Both
    are items × cutoffs, and are padded with steps of 0. By Mehler's formula, two items whose latent
    correlation is ρ have the covariance Σ aₘ bₘ ρᵐ, where a and b are their Hermite coefficients.
    """
    off_diagonal = 1 - np.eye(len(matrix))
    State = tuple[Array, Array, Array, Array, Array, Array]

    def add_term(state: State, order: Array) -> tuple[State, None]:
        # `hermite` is the density times the orthonormal Hermite polynomial of degree order − 1.
        hermite, before, loading_powers, powers, common, between = state
        coefficients = jnp.sum(steps * hermite, axis=1) / jnp.sqrt(order)
        common += (coefficients @ loading_powers) ** 2
        between += coefficients @ powers @ coefficients
        following = (cutoffs * hermite - jnp.sqrt(order - 1) * before) / jnp.sqrt(order)
        return (
            following,
            hermite,
            loading_powers * loadings,
            powers * matrix,
            common,
            between,
        ), None

    density, zero = jnp.exp(-(cutoffs**2) / 2) / np.sqrt(2 * np.pi), jnp.zeros(())
    first = density, 0 * density, loadings, matrix * off_diagonal, zero, zero
    *_, common, between = lax.scan(add_term, first, jnp.arange(1.0, _TERMS + 1))[0]

    # An item's own variance has a closed form, and its series would converge slowly.
    above = lax.erfc(cutoffs / np.sqrt(2)) / 2
    before = jnp.cumsum(steps, axis=1) - steps
    squares = jnp.sum(above * steps * (2 * before + steps), axis=1)
    return common / (between + jnp.sum(squares - jnp.sum(above * steps, axis=1) ** 2))


@sum_score_reliability.defjvp
def _by_gradient(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # One pass in reverse mode serves all the tangents. Each would otherwise sum the series anew.
    value, gradients = jax.value_and_grad(sum_score_reliability.fun, range(len(primals)))(*primals)
    return value, jnp.sum(jnp.array(list(map(jnp.vdot, gradients, tangents))))
