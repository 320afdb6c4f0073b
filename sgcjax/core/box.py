"""The mean and covariance of a Gaussian restricted to a box, by expectation propagation.

Cunningham, Hennig and Lacoste-Julien, "Gaussian probabilities and expectation propagation",
arXiv 1111.6832. Each interval is stood in for by a Gaussian *site*, and the sites are refined one
after another until each gives its coordinate the moments that the interval would.

Inverting a matrix and refining its sites are both runs of rank-one updates. They share one loop,
which is several times faster on these small batched matrices than calls to LAPACK.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from sgcjax.core.intervals import interval_moments
from sgcjax.core.promotion import standard_promotion

State = TypeVar("State")
_Factors = tuple[Array, Array]

# Rank-one updates are applied this many at a time. The number of coordinates is a multiple of it.
PANEL = 4


class Sites(NamedTuple):
    """Gaussian factors exp(shift · x − precision · x² / 2). Zeros are a cold start."""

    precision: Array
    shift: Array


class Box(NamedTuple):
    """Moments within each box, with the sites from which a later call can resume.

    Attributes:
        log_determinant: that of `covariance`.
    """

    mean: Array
    covariance: Array
    log_determinant: Array
    skewness: Array
    kurtosis: Array
    sites: Sites
    converged: Array


def _eliminate(
    matrix: Array,
    count: int | Array,
    pivot: Callable[[Array, Array, State], tuple[Array, Array, State]],
    state: State,
) -> tuple[Array, State]:
    """Subtract u u' from each matrix for each of its first `count` rows, or a few more.

    `pivot(j, row, state)` sees row j as the earlier updates left it. It returns u as two vectors
    that differ by a factor, and the next state.
    """

    def panel(index: Array, outer: tuple) -> tuple:
        matrix, rows, state = outer
        start = index * PANEL

        def step(i: Array, inner: tuple) -> tuple:
            row, left, right, state = inner
            u, v, state = pivot(start + i, row, state)
            left, right = _put(left, u, i), _put(right, v, i)
            factors = _at(left, start + i + 1, axis=2)
            row = _at(rows, i + 1) - sum(factors[:, k, None] * right[:, k] for k in range(PANEL))
            return row, left, right, state

        blank = jnp.zeros_like(rows)
        _, left, right, state = lax.fori_loop(0, PANEL, step, (rows[:, 0], blank, blank, state))
        matrix -= sum(left[:, k, :, None] * right[:, k, None, :] for k in range(PANEL))
        # Carrying the next rows lets XLA update the matrix in place.
        return matrix, lax.dynamic_slice_in_dim(matrix, start + PANEL, PANEL, axis=1), state

    panels = (count + PANEL - 1) // PANEL
    matrix, _, state = lax.fori_loop(0, panels, panel, (matrix, matrix[:, :PANEL], state))
    return matrix, state


def _at(array: Array, index: Array, axis: int = 1) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def _put(array: Array, update: Array, index: Array, axis: int = 1) -> Array:
    return lax.dynamic_update_index_in_dim(array, update, index, axis, allow_negative_indices=False)


def diagonals(matrices: Array) -> Array:
    """The diagonal of each matrix in a batch, as a slice: `jnp.diagonal` is a slow gather."""
    batch, size, _ = matrices.shape
    return lax.slice(matrices.reshape(batch, -1), (0, 0), (batch, size * size), (1, size + 1))


def _sweep(
    matrix: Array, record: Callable[[Array, Array, State], State], state: State
) -> tuple[Array, Array, State]:
    """Invert positive definite matrices by the sweep operator (Goodnight, 1979).

    They are first scaled to a unit diagonal, and those scales follow the inverses in the result.
    `record(j, row, state)` sees row j of the scaled matrices just before it is swept.
    """
    size = matrix.shape[1]
    identity = jnp.eye(size, dtype=matrix.dtype)
    # On a unit diagonal no pivot exceeds 1, so subtracting 1 from it loses no digits.
    scale = lax.rsqrt(diagonals(matrix))
    scales = scale[:, :, None] * scale[:, None, :]

    def pivot(j: Array, row: Array, state: State) -> tuple[Array, Array, State]:
        edge = row - (jnp.arange(size) == j)
        return edge * (1 / _at(row, j))[:, None], edge, record(j, row, state)

    swept, state = _eliminate(matrix * scales, size, pivot, state)
    return (2 * identity - swept) * scales, scale, state


def _invert(matrix: Array) -> tuple[Array, Array]:
    """The inverses, and their log determinants."""
    inverse, scale, total = _sweep(
        matrix, lambda j, row, total: total + jnp.log(_at(row, j)), jnp.zeros_like(matrix[:, 0, 0])
    )
    return inverse, 2 * jnp.log(scale).sum(axis=1) - total


@jax.custom_jvp
def cholesky_and_inverse(matrix: Array) -> _Factors:
    """The lower Cholesky factor of each matrix, and that factor's inverse.

    When a row is swept, it holds its regression on the rows before it, which is a row of the
    inverse, and its covariances with the later ones given those, which are a column of the factor.
    """
    _, scale, rows = _sweep(matrix, lambda j, row, rows: _put(rows, row, j), jnp.zeros_like(matrix))
    rows, unit = rows * lax.rsqrt(diagonals(rows))[:, :, None], lax.rsqrt(diagonals(rows))
    inverse = jnp.eye(unit.shape[1], dtype=unit.dtype) * unit[:, :, None] - jnp.tril(rows, -1)
    return jnp.triu(rows).mT / scale[:, :, None], inverse * scale[:, None, :]


@cholesky_and_inverse.defjvp
def _(matrices: tuple[Array], changes: tuple[Array]) -> tuple[_Factors, _Factors]:
    # Murray, "Differentiation of the Cholesky decomposition", arXiv 1602.07527.
    root, inverse = cholesky_and_inverse(*matrices)
    size = root.shape[1]
    with standard_promotion():
        half = (
            inverse
            @ changes[0]
            @ inverse.mT
            * (jnp.tri(size) - jnp.eye(size) / 2).astype(root.dtype)
        )
    return (root, inverse), (root @ half, -half @ inverse)


def box_moments(
    precision: Array,
    shift: Array,
    lower: Array,
    upper: Array,
    sites: Sites,
    *,
    sweeps: int | Array = 100,
    tolerance: float = 1e-4,
) -> Box:
    """Moments of the density exp(shift · x − x' precision x / 2) on lower < x < upper.

    `precision` is batch × m × m and the rest are batch × m, with m a multiple of `PANEL`. Limits
    can be infinite, and coordinates after the last finite limit cost nothing to refine. A box
    stops changing once a sweep moves no mean or variance by `tolerance`, so it does not depend
    on the others in the batch.
    """
    size = shift.shape[1]
    bounded = jnp.isfinite(lower) | jnp.isfinite(upper)
    reach = jnp.max(bounded * jnp.arange(1, size + 1))
    with_sites = precision + jnp.eye(size, dtype=shift.dtype) * sites.precision[:, None]
    covariance, log_determinant = _invert(with_sites)
    mean = jnp.einsum("bij,bj->bi", covariance, shift + sites.shift)

    def sweep(state: tuple[Array, Box]) -> tuple[Array, Box]:
        done, box = state
        given = (lower.T, upper.T, *(part.T for part in box.sites))
        active = (bounded & ~box.converged[:, None]).T

        def refine(j: Array, row: Array, state: tuple) -> tuple[Array, Array, tuple]:
            mean, moved, records = state
            old_mean, old_variance = _at(mean, j), _at(row, j)
            new_mean, new_variance, *shape = _match(
                old_mean, old_variance, *(_at(part, j, 0) for part in given)
            )
            new_mean = jnp.where(_at(active, j, 0), new_mean, old_mean)
            new_variance = jnp.where(_at(active, j, 0), new_variance, old_variance)
            rise, fall = new_mean - old_mean, old_variance - new_variance
            found = (
                *shape,
                new_variance / old_variance,
                1 / new_variance - 1 / old_variance,
                new_mean / new_variance - old_mean / old_variance,
            )
            records = tuple(_put(old, new, j, 0) for old, new in zip(records, found, strict=True))
            moved = jnp.maximum(moved, jnp.maximum(jnp.abs(rise), jnp.abs(fall)))
            slope = row * (1 / old_variance)[:, None]
            return fall[:, None] * slope, slope, (mean + rise[:, None] * slope, moved, records)

        blank = jnp.zeros_like(shift.T)
        start = (box.mean, blank[0], (blank, blank, blank + 1, blank, blank))
        covariance, (mean, moved, records) = _eliminate(box.covariance, reach, refine, start)
        skewness = jnp.where(active, records[0], box.skewness.T).T
        kurtosis = jnp.where(active, records[1], box.kurtosis.T).T
        log_determinant = box.log_determinant + jnp.log(records[2]).sum(axis=0)
        sites = Sites(box.sites.precision + records[3].T, box.sites.shift + records[4].T)
        settled = moved < tolerance
        return done + 1, Box(mean, covariance, log_determinant, skewness, kurtosis, sites, settled)

    def unfinished(state: tuple[Array, Box]) -> Array:
        return (state[0] < sweeps) & ~jnp.all(state[1].converged)

    normal = jnp.zeros_like(mean)
    first = Box(mean, covariance, log_determinant, normal, normal, sites, ~jnp.any(bounded, axis=1))
    return lax.while_loop(unfinished, sweep, (jnp.asarray(0), first))[1]


def _match(
    mean: Array, variance: Array, lower: Array, upper: Array, precision: Array, shift: Array
) -> tuple[Array, ...]:
    """A coordinate's four moments when its site is swapped for its interval."""
    total = 1 / variance
    cavity_variance = 1 / jnp.maximum(total - precision, 1e-12 * total)
    centre, deviation = cavity_variance * (mean * total - shift), jnp.sqrt(cavity_variance)
    limits = (lower - centre) / deviation, (upper - centre) / deviation
    offset, share, *shape = interval_moments(*limits)
    return centre + deviation * offset, cavity_variance * share, *shape


def mean_correction(box: Box) -> Array:
    """What to add to `box.mean`, which is pushed too far by limits that each cut off little.

    These are the terms for pairs and triples in the expansion of Opper, Paquet and Winther (JMLR
    14, 2013). That is only asymptotic, and overshoots where a limit cuts off most of the mass
    (positive kurtosis), so those terms are left out. The triples may shrink the pairs' term, but
    not enlarge or reverse it.
    """
    deviation = jnp.sqrt(diagonals(box.covariance))
    correlation = box.covariance / (deviation[:, :, None] * deviation[:, None, :])
    others = correlation * (1 - jnp.eye(deviation.shape[1], dtype=deviation.dtype))
    skewed = others * box.skewness[:, None, :]
    pairs = jnp.minimum(box.kurtosis, 0) * jnp.sum(skewed * others**2, axis=2) / 6
    triples = box.skewness * jnp.sum((skewed @ others**2) * skewed, axis=2) / 4
    pull = jnp.clip(pairs + triples, jnp.minimum(pairs, 0), jnp.maximum(pairs, 0))
    return deviation * jnp.sum(correlation * pull[:, None, :], axis=2)
