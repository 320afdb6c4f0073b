"""The graphical lasso, by the alternating direction method of multipliers.

The iteration is that of Boyd, Parikh, Chu, Peleato and Eckstein (2011), section 6.5. It takes
whole-matrix steps, where coordinate descent would take p² scalar ones.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sgcjax.core.lasso import soft_threshold

_RELAXATION = 1.7
_REBALANCE_EVERY = 10


class Graph(NamedTuple):
    """A solution, which also serves as the start for a nearby penalty.

    Attributes:
        precision: p x p, with exact zeros.
        slack: the fitted covariance minus the given one, which is the multiplier.
        stiffness: the penalty parameter ρ of Boyd and others, which the iteration tunes.
    """

    precision: Array
    slack: Array
    stiffness: Array
    converged: Array


def graphical_lasso(
    matrix: Array,
    penalty: Array,
    start: Graph,
    tolerance: ArrayLike = 1e-9,
    iterations: ArrayLike = 20_000,
) -> Graph:
    """Minimise tr(matrix Θ) − log det Θ + Σ penalty_jk |Θ_jk| over positive definite Θ.

    `penalty` is p x p. An infinite entry forbids its edge.
    """

    def step(state: tuple[Graph, Array]) -> tuple[Graph, Array]:
        (sparse, slack, stiffness, _), count = state
        values, vectors = jnp.linalg.eigh(stiffness * sparse - slack - matrix)
        # The positive root of stiffness x² − values x − 1, in the form that does not cancel.
        far = jnp.abs(values) + jnp.sqrt(values**2 + 4 * stiffness)
        roots = jnp.where(values > 0, far / (2 * stiffness), 2 / far)
        dense = (vectors * roots) @ vectors.T
        dense = (dense + dense.T) / 2
        target = _RELAXATION * dense + (1 - _RELAXATION) * sparse + slack / stiffness
        updated = soft_threshold(target, penalty / stiffness)
        slack = stiffness * (target - updated)

        primal = jnp.abs(dense - updated).max() / jnp.abs(dense).max()
        dual = stiffness * jnp.abs(updated - sparse).max()
        tiny = jnp.finfo(matrix.dtype).eps
        factor = jnp.clip(jnp.sqrt((primal + tiny) / (dual + tiny)), 0.25, 4)
        due = (count % _REBALANCE_EVERY == _REBALANCE_EVERY - 1) & (jnp.abs(jnp.log2(factor)) > 1)
        stiffness = jnp.where(due, stiffness * factor, stiffness)
        return Graph(updated, slack, stiffness, jnp.maximum(primal, dual) < tolerance), count + 1

    return jax.lax.while_loop(
        lambda state: ~state[0].converged & (state[1] < iterations),
        step,
        (start._replace(converged=jnp.array(False)), jnp.array(0)),
    )[0]
