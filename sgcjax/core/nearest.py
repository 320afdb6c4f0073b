"""The nearest correlation matrix with a floor on its eigenvalues."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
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
    last_shift: Array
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
    before the last rescaling. Derivatives come from the implicit function rule, and are NaN if
    the search did not converge.
    """
    given = jnp.asarray(matrix, jnp.result_type(matrix, float))
    eps, identity = jnp.finfo(given.dtype).eps, jnp.eye(len(given), dtype=given.dtype)
    enough = jnp.maximum(tolerance, 16 * eps * len(given) ** 0.5)
    # Less the floor, this is the same problem on the positive semidefinite cone.
    excess = (given + given.T) / 2 - floor * identity
    diagonal = jnp.asarray(1 - floor, given.dtype)
    cone, _, converged, taken = _on_cone(excess, diagonal, enough, max_iterations)
    scale = jnp.sqrt(diagonal / jnp.maximum(jnp.diag(cone), eps))
    scaled = cone * jnp.outer(scale, scale)
    return Nearest(jnp.where(identity == 1, 1, (scaled + scaled.T) / 2), converged, taken)


@jax.custom_jvp
@standard_promotion()
def _on_cone(
    excess: Array, diagonal: Array, enough: Array, max_iterations: Array
) -> tuple[Array, Array, Array, Array]:
    """The nearest semidefinite matrix with this diagonal, its shift, and how the search went."""
    size, eps = len(excess), jnp.finfo(excess.dtype).eps
    identity = jnp.eye(size, dtype=excess.dtype)

    def step(state: _State) -> _State:
        values, vectors = jnp.linalg.eigh(excess + identity * state.shift, symmetrize_input=False)
        cone = (vectors * jnp.maximum(values, 0)) @ vectors.T
        gap = diagonal - jnp.sum(vectors**2 * jnp.maximum(values, 0), axis=1)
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
        return _State(shift, state.shift, cone, targets, steps, jnp.abs(gap).max(), state.taken + 1)

    history, error = jnp.zeros((_HISTORY, size), excess.dtype), jnp.array(jnp.inf, excess.dtype)
    state = lax.while_loop(
        lambda state: (state.error > enough) & (state.taken < max_iterations),
        step,
        _State(history[0], history[0], excess, history, history, error, jnp.int32(0)),
    )
    return state.matrix, state.last_shift, state.error <= enough, state.taken


@_on_cone.defjvp
@standard_promotion()
def _on_cone_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, Array, Array, Array], Any]:
    """The shift moves so that the diagonal stays as it must be."""
    found = _, shift, converged, _ = _on_cone(*primals)
    values, vectors = jnp.linalg.eigh(primals[0] + jnp.diag(shift))
    # The derivative of eigh is NaN at repeated eigenvalues. Divided differences are not.
    kept, positive = values > 0, jnp.maximum(values, 0)
    straddles = kept[:, None] != kept
    gaps = jnp.where(straddles, values[:, None] - values, 1)
    differences = jnp.where(straddles, (positive[:, None] - positive) / gaps, kept)

    def projected(change: Array) -> Array:
        return vectors @ (differences * (vectors.T @ change @ vectors)) @ vectors.T

    def on_diagonal(change: Array) -> Array:
        return jnp.diag(projected(jnp.diag(change)))

    def solve(linear: Callable[[Array], Array], right: Array) -> Array:
        tolerance = float(jnp.finfo(right.dtype).eps) ** 0.8
        return jax.scipy.sparse.linalg.cg(linear, right, tol=tolerance)[0]

    direct = projected(tangents[0])
    wanted = tangents[1] - jnp.diag(direct)
    d_shift = lax.custom_linear_solve(on_diagonal, wanted, solve, symmetric=True)
    d_matrix = (direct + projected(jnp.diag(d_shift))) * jnp.where(converged, 1, jnp.nan)
    constant = np.zeros((), jax.dtypes.float0)
    return found, (d_matrix, d_shift, constant, constant)
