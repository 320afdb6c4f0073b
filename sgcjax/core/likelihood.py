"""The log likelihood of rows whose cells are points, intervals or gaps of a normal vector.

Points are conditioned on exactly. The rest of a row, its intervals and then its gaps, is packed
into *slots*. Expectation propagation (EP) fits a Gaussian to those, but its own estimate of their
probability understates strong correlations. So the estimate is by importance sampling from that
Gaussian: the slots are drawn in turn, each with its site swapped for its interval, as in the
simulator of Geweke, Hajivassiliou and Keane. That is unbiased whatever the sites are, so they are
held fixed in derivatives.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from sgcjax.core.box import (
    PANEL,
    Box,
    Sites,
    box_moments,
    cholesky_and_inverse,
    diagonals,
)
from sgcjax.core.intervals import draw_within, log_interval_mass
from sgcjax.core.promotion import standard_promotion

# This stands for an infinite limit wherever a derivative would multiply it by 0.
_NO_LIMIT = 1e6
_ROWS_AT_ONCE = 128


class Slots(NamedTuple):
    """Each row's slots, with the density exp(constant + shift · z − zᵀ precision z / 2).

    A spare slot is a standard normal with no limits.
    """

    precision: Array
    shift: Array
    lower: Array
    upper: Array
    constant: Array


@partial(jax.jit, static_argnames="draws")
@standard_promotion()
def log_likelihood(
    lower: ArrayLike,
    upper: ArrayLike,
    mean: ArrayLike,
    covariance: ArrayLike,
    *,
    draws: int = 64,
    key: Array | None = None,
) -> Array:
    """Each row's log likelihood under a multivariate normal distribution.

    It is exact for a row with at most one interval, and is otherwise simulated. It is NaN if the
    covariance is not positive definite, or if a limit is NaN or the two are out of order.

    Args:
        lower, upper: rows × columns. Equal limits are a point, which has a density. Others are an
            interval, which has a probability. A gap runs from −∞ to ∞.
        mean: one value for each column, or rows × columns.
        covariance: columns × columns.
        draws: the simulation's draws for each row.
        key: gives each row draws of its own, so that the errors cancel in a sum. Without a key all
            the rows share theirs, and a row's value does not depend on its position.
    """
    dtype = jnp.result_type(lower, upper, mean, covariance, float)
    lower, upper, mean, covariance = (
        jnp.asarray(x, dtype) for x in (lower, upper, mean, covariance)
    )
    if lower.ndim != 2 or lower.shape != upper.shape or covariance.shape != lower.shape[1:] * 2:
        raise ValueError(
            "lower and upper must both be rows × columns, and covariance columns × columns. Their "
            f"shapes are {lower.shape}, {upper.shape} and {covariance.shape}."
        )
    shifts = jnp.full(lower.shape, 0.5 / draws, dtype)
    if key is not None:
        shifts = jax.random.uniform(key, lower.shape, dtype)
    # Blocks of rows bound the memory of the draws, and of their derivatives.
    count, step = len(lower), max(1, min(len(lower), _ROWS_AT_ONCE))
    rows = [
        jnp.pad(each, ((0, -count % step), (0, 0))).reshape(-1, step, len(covariance))
        for each in (lower - mean, upper - mean, shifts)
    ]
    of_block = jax.checkpoint(lambda block: shifted_likelihood(covariance, *block, draws=draws))
    return lax.map(of_block, rows).ravel()[:count]


def shifted_likelihood(
    covariance: Array, lower: Array, upper: Array, shifts: Array, *, draws: int
) -> Array:
    """`log_likelihood` at a mean of 0, with the `shifts` of `simulated` for each row."""
    (precision, log_determinant), is_point = precision_of(covariance), lower == upper
    deviation, spare = jnp.sqrt(jnp.diag(covariance)), -len(covariance) % PANEL
    order = slot_order(lower / deviation, upper / deviation, is_point, len(covariance) + spare)
    slots = conditioned(precision, lower, upper, is_point, order)
    values = simulated(slots, approximation(slots).sites, shifts, draws) + log_determinant / 2
    return jnp.where(jnp.all(lower <= upper, axis=1), values, jnp.nan)


def precision_of(covariance: Array) -> tuple[Array, Array]:
    """The inverse of a positive definite matrix, and that inverse's log determinant."""
    size = len(covariance)
    padded = jnp.eye(size + -size % PANEL, dtype=covariance.dtype)
    padded = padded.at[:size, :size].set((covariance + covariance.T) / 2)
    half = cholesky_and_inverse(padded[None])[1][0, :size, :size]
    return half.T @ half, 2 * jnp.log(jnp.diag(half)).sum()


def slot_order(lower: Array, upper: Array, is_point: Array, width: int) -> Array:
    """Each slot's column, or −1 if it is spare, for limits in standard deviations.

    The least probable interval comes first, which keeps the weights of the draws most even.
    """
    lower, upper = lax.stop_gradient((lower, upper))
    is_gap = jnp.isinf(lower) & jnp.isinf(upper)
    keys = jnp.select([is_point, is_gap], [3, 2], ndtr(upper) - ndtr(lower))
    keys = jnp.pad(keys, ((0, 0), (0, max(0, width - keys.shape[1]))), constant_values=3)
    order = jnp.argsort(keys, axis=1)[:, :width].astype(jnp.int32)
    return jnp.where(jnp.take_along_axis(keys, order, axis=1) < 3, order, -1)


def conditioned(
    precision: Array, lower: Array, upper: Array, is_point: Array, order: Array
) -> Slots:
    """The slots of rows with a mean of 0, but for half the log determinant of `precision`."""
    points = jnp.where(is_point, (lower + upper) / 2, 0)
    pull = points @ precision
    used, at = order >= 0, jnp.maximum(order, 0)

    def packed(whole: Array, spare: float) -> Array:
        return jnp.where(used, jnp.take_along_axis(whole, at, 1, mode="promise_in_bounds"), spare)

    cells = precision.ravel().at[at[:, :, None] * len(precision) + at[:, None, :]]
    own = cells.get(mode="promise_in_bounds", wrap_negative_indices=False)
    identity = jnp.eye(order.shape[1], dtype=own.dtype)
    return Slots(
        jnp.where(used[:, :, None] & used[:, None, :], own, identity),
        packed(-pull, 0),
        packed(lower, -np.inf),
        packed(upper, np.inf),
        -jnp.sum(points * pull + jnp.where(is_point, math.log(2 * math.pi), 0), axis=1) / 2,
    )


def approximation(
    slots: Slots, sites: Sites | None = None, sweeps: int | Array = 100, tolerance: float = 1e-4
) -> Box:
    """EP's Gaussian, which has no derivatives."""
    fixed = lax.stop_gradient(slots)
    sites = sites or Sites(jnp.zeros_like(fixed.shift), jnp.zeros_like(fixed.shift))
    return box_moments(*fixed[:4], sites, sweeps=sweeps, tolerance=tolerance)


def cavities(box: Box) -> tuple[Array, Array]:
    """The mean and the standard deviation of each slot without its own site."""
    total = 1 / diagonals(box.covariance)
    variance = 1 / jnp.maximum(total - box.sites.precision, 1e-12 * total)
    return variance * (box.mean * total - box.sites.shift), jnp.sqrt(variance)


def standardised(
    lower: Array, upper: Array, centre: Array, deviation: Array
) -> tuple[Array, Array]:
    """Finite limits, in standard deviations from a centre."""
    lower, upper = jnp.maximum(lower, -_NO_LIMIT), jnp.minimum(upper, _NO_LIMIT)
    return (lower - centre) / deviation, (upper - centre) / deviation


def approximated(slots: Slots, box: Box) -> Array:
    """EP's own estimate of each row's log likelihood. Only its first derivatives are right."""
    (centre, deviation), variance = cavities(box), diagonals(box.covariance)
    swapped = log_interval_mass(*standardised(slots.lower, slots.upper, centre, deviation))
    swapped += ((centre / deviation) ** 2 - box.mean**2 / variance) / 2
    swapped += jnp.log(deviation * lax.rsqrt(variance))
    shift = lax.stop_gradient(slots.shift) + box.sites.shift
    gaussian = (box.log_determinant + jnp.sum(shift * box.mean, axis=1)) / 2
    # The Gaussian's integral has the derivatives of its expected exponent, as in EM.
    moments = box.covariance + box.mean[:, :, None] * box.mean[:, None, :]
    exponent = jnp.sum(slots.shift * box.mean - jnp.sum(slots.precision * moments, 2) / 2, 1)
    return slots.constant + gaussian + swapped.sum(axis=1) + exponent - lax.stop_gradient(exponent)


def simulated(slots: Slots, sites: Sites, shifts: Array, draws: int) -> Array:
    """Each row's log likelihood by importance sampling.

    The uniforms are a Latin hypercube, which each row moves by its own `shifts`, modulo 1. Slots
    past the last shift must have no limits, and are not drawn.
    """
    count, identity = shifts.shape[1], jnp.eye(slots.shift.shape[1], dtype=shifts.dtype)
    with_sites = slots.precision + identity * sites.precision[:, None]
    # With the precision as U Uᵀ for an upper triangular U, a slot depends only on earlier ones.
    root, inverse = (x[:, ::-1, ::-1] for x in cholesky_and_inverse(with_sites[:, ::-1, ::-1]))
    start, pivots = jnp.sum(inverse * (slots.shift + sites.shift)[:, None], 2), diagonals(root)
    deviations = lax.rsqrt(jnp.maximum(pivots**2 - sites.precision, 1e-12 * pivots**2))

    def draw(left: Array, slot: tuple) -> tuple[Array, Array]:
        index, row, strata, by_row = slot
        pivot, deviation, site, lower, upper, shift = (part[:, None] for part in by_row)
        own = lax.dynamic_index_in_dim(left, index, 0, False, allow_negative_indices=False)
        centre = (pivot * own - site) * deviation
        limits = standardised(lower, upper, centre * deviation, deviation)
        log_mass, within = draw_within(*limits, strata + shift - jnp.floor(strata + shift))
        left -= row[:, :, None] * (deviation * (centre + within))
        return left, log_mass + (centre**2 - own**2) / 2

    strata = np.random.default_rng(0).permuted(np.tile(np.arange(draws), (count, 1)), axis=1)
    by_row = pivots, deviations, sites.shift, slots.lower, slots.upper, shifts
    _, log_weights = lax.scan(
        draw,
        jnp.broadcast_to(start.T[:count, :, None], (count, len(start), draws)),
        (
            jnp.arange(count),
            root[:, :count, :count].transpose(1, 2, 0),
            (strata / draws).astype(shifts.dtype),
            [part.T[:count] for part in by_row],
        ),
    )
    average = jax.nn.logsumexp(log_weights.sum(axis=0), axis=1) - math.log(draws)
    return slots.constant + jnp.sum(start**2 / 2 + jnp.log(deviations), axis=1) + average
