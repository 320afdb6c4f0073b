"""The sampler's move for the whole of Ω, and for the degrees of freedom of its prior."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, ndtri

from sgcjax.core.gibbs import cholesky
from sgcjax.core.gibbs.noise import uniforms
from sgcjax.core.gibbs.state import Prior, State, degrees_of_freedom
from sgcjax.core.truncated import relaxed

# The log of the prior's rows is proposed with a standard deviation of this over the columns.
_STEP = 8


def move_precision(
    key: Array, state: State, products: Array, target_inverse: Array, n_rows: Array, prior: Prior
) -> State:
    """Move `prior_rows` with Ω integrated out, and then the entries of Ω's Bartlett factor.

    `products` has the residuals' sums of squares and products, over `n_rows` rows.
    """
    size = len(products)
    key, gamma_key = jax.random.split(key)
    for_factor, (for_step, for_acceptance) = uniforms(key, (size, size), (2,))

    def given(prior_rows: Array) -> tuple[Array, Array, Array]:
        """The log likelihood but for its term in det T, and the root and shapes of Ω's Wishart."""
        df = degrees_of_freedom(size, prior_rows)
        root = cholesky.factor(products + df * target_inverse)
        shapes = (df - jnp.arange(size)) / 2
        terms = gammaln(shapes + n_rows / 2) - gammaln(shapes) + df * jnp.log(df) / 2
        return jnp.sum(terms - (n_rows + df) * jnp.log(jnp.diag(root))), root, shapes + n_rows / 2

    proposed = state.prior_rows * jnp.exp(_STEP / size * ndtri(for_step))
    old, new = given(state.prior_rows), given(proposed)
    half_log_det = jnp.log(jnp.diag(cholesky.factor(target_inverse))).sum()
    gain = new[0] - old[0] + (proposed - state.prior_rows) * half_log_det
    gain -= prior.lean * jnp.log(proposed / state.prior_rows)
    allowed = (prior.least_rows <= proposed) & (proposed <= prior.most_rows)
    accepted = allowed & (gain > jnp.log(for_acceptance))
    root, shapes = (jnp.where(accepted, new[part], old[part]) for part in (1, 2))

    # Below its diagonal the factor is standard normal, whatever the degrees of freedom.
    factor = cholesky.factor(old[1].T @ state.precision @ old[1])
    gammas = jax.random.gamma(gamma_key, shapes, dtype=shapes.dtype)
    factor = jnp.tril(relaxed(factor, 0, ndtri(for_factor)), -1) + jnp.diag(jnp.sqrt(2 * gammas))
    half = cholesky.solve(root, factor, transposed=True)
    return state._replace(
        precision=half @ half.T, prior_rows=jnp.where(accepted, proposed, state.prior_rows)
    )
