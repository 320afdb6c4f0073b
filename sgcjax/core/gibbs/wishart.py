"""The sampler's move for the correlation matrix R of p columns.

R is the correlation matrix of an inverse Wishart with a diagonal scale matrix and with p + m
degrees of freedom, where m is the prior's number of rows. So each correlation ρ has the prior
density (1 − ρ²)^((m − 1)/2), up to a constant (Barnard, McCulloch and Meng, Statistica Sinica
2000). The scale matrix has no effect on R.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from sgcjax.core.gibbs import cholesky
from sgcjax.core.gibbs.noise import uniforms
from sgcjax.core.gibbs.state import Prior
from sgcjax.core.truncated import relaxed


def move_precision(
    key: Array, precision: Array, products: Array, n_rows: Array, prior: Prior
) -> Array:
    """The residuals' next precision matrix, under which their variances need no longer be 1.

    `products` has their sums of squares and products, over `n_rows` rows.
    """
    size = len(precision)
    df = size + prior.rows
    gamma_key, normal_key = jax.random.split(key)
    shapes = jnp.stack([jnp.full(size, df), n_rows + df - jnp.arange(size)]) / 2
    for_scale, for_diagonal = 2 * jax.random.gamma(gamma_key, shapes, dtype=shapes.dtype)
    # The data fix no column's unit, so the scale matrix is drawn afresh in the present units. Then
    # the precision matrix is Wishart again, and its move changes the units too.
    scale = for_scale / jnp.diag(precision)
    root = cholesky.factor(products + jnp.diag(scale + prior.floor * jnp.diag(products)))

    # The entries of Bartlett's factor are independent: normal, and roots of χ² on the diagonal.
    [noise] = uniforms(normal_key, (size, size))
    factor = cholesky.factor(root.T @ precision @ root)
    factor = jnp.tril(relaxed(factor, 0, ndtri(noise)), -1) + jnp.diag(jnp.sqrt(for_diagonal))
    half = cholesky.solve(root, factor, transposed=True)
    return half @ half.T
