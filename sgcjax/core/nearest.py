"""The nearest correlation matrix with a floor on its eigenvalues."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from sgcjax.core.anderson import anderson_step
from sgcjax.core.promotion import standard_promotion

_HISTORY = 8


class Nearest(NamedTuple):
    """A correlation matrix, positive definite whether or not the search converged."""

    matrix: Array
    converged: Array
    iterations: Array


class _State(NamedTuple):
    shift: Array
    matrix: Array
    targets: Array
    steps: Array
    error: Array
    taken: Array


@jax.jit
@standard_promotion()
def nearest_correlation(
    matrix: ArrayLike, floor: float = 1e-4, *, tolerance: float = 1e-8, max_iterations: int = 500
) -> Nearest:
    """The correlation matrix nearest in Frobenius norm whose eigenvalues are at least `floor`.

    These are Higham's (2002) alternating projections. Dykstra's correction only ever changes the
    diagonal, so the state is one shift for each diagonal entry, and Anderson acceleration (Higham
    and Strabić, 2016) acts on that vector. `tolerance` bounds the diagonal's distance from 1
    before the last rescaling.
    """
    given = jnp.asarray(matrix, jnp.result_type(matrix, float))
    size, eps = len(given), jnp.finfo(given.dtype).eps
    identity = jnp.eye(size, dtype=given.dtype)
    enough = jnp.maximum(tolerance, 16 * eps * size**0.5)
    # Less the floor, this is the same problem on the positive semidefinite cone.
    excess = (given + given.T) / 2 - floor * identity

    def step(state: _State) -> _State:
        values, vectors = jnp.linalg.eigh(excess + identity * state.shift, symmetrize_input=False)
        cone = (vectors * jnp.maximum(values, 0)) @ vectors.T
        gap = 1 - floor - jnp.sum(vectors**2 * jnp.maximum(values, 0), axis=1)
        # A diagonal entry responds to its shift roughly in proportion to its weight in the kept
        # eigenvectors. Dividing by that weight makes the plain step close to Newton's.
        move = gap / jnp.maximum(jnp.sum(vectors**2 * (values > 0), axis=1), 0.05)
        slot = state.taken % _HISTORY
        targets, steps = (
            state.targets.at[slot].set(state.shift + move),
            state.steps.at[slot].set(move),
        )
        differences = (steps - move) * (jnp.arange(_HISTORY) <= state.taken)[:, None]
        shift = targets[slot] + anderson_step(targets - targets[slot], differences, move, eps**0.6)
        return _State(shift, cone, targets, steps, jnp.abs(gap).max(), state.taken + 1)

    history = jnp.zeros((_HISTORY, size), given.dtype)
    state = lax.while_loop(
        lambda state: (state.error > enough) & (state.taken < max_iterations),
        step,
        _State(history[0], excess, history, history, jnp.array(jnp.inf, given.dtype), jnp.int32(0)),
    )
    scale = jnp.sqrt((1 - floor) / jnp.maximum(jnp.diag(state.matrix), eps))
    scaled = state.matrix * jnp.outer(scale, scale)
    result = jnp.where(identity == 1, 1, (scaled + scaled.T) / 2)
    return Nearest(result, state.error <= enough, state.taken)
