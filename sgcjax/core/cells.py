"""The probabilities of the cells of a table of two or three thresholded normal variables."""

import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.normal import FAR, bivariate_cdf, cdf, scaled_density

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


def cell_probabilities(cutoffs: Array, correlations: Array) -> Array:
    """The table for variables × cutoffs, and the correlations along the upper triangle."""
    ends = jnp.pad(cutoffs, ((0, 0), (0, 1)), constant_values=FAR)
    limits = jnp.meshgrid(*ends, indexing="ij", sparse=True)
    if len(limits) == 2:
        below = bivariate_cdf(limits[0], limits[1], correlations[0])
    else:
        below = _trivariate_cdf(limits, correlations)
    for axis in range(len(limits)):
        below = jnp.diff(below, axis=axis, prepend=0)
    return below


def _trivariate_cdf(limits: list[Array], correlations: Array) -> Array:
    """Φ₃, by Plackett's identity along the line from independence to these correlations."""
    # The nodes crowd toward the end of the line, where the integrand can be steep.
    root = (_NODES + 1) / 2
    share, weights = 1 - root**2, _WEIGHTS * root
    rho = dict(zip(itertools.combinations(range(3), 2), correlations, strict=True))
    total = cdf(limits[0]) * cdf(limits[1]) * cdf(limits[2])
    for (i, j), own in rho.items():
        k = 3 - i - j
        a, b, c = (limits[index][..., None] for index in (i, j, k))
        r, with_i, with_j = (share * rho[min(pair), max(pair)] for pair in ((i, j), (i, k), (j, k)))
        slope_i, slope_j = (with_i - r * with_j) / (1 - r**2), (with_j - r * with_i) / (1 - r**2)
        deviation = jnp.sqrt(1 - slope_i * with_i - slope_j * with_j)
        s = jnp.sqrt(1 - r**2)
        third = cdf((c - slope_i * a - slope_j * b) / deviation)
        total += own * jnp.sum(
            scaled_density(a, b, r, s) / s * third * weights.reshape(1, 1, 1, -1), -1
        )
    return total
