"""The rank estimator as one pure function, from an array with gaps to its latent correlations.

It gives what `sgcjax.fit` does, but by one route for each pair of types, so that nothing about its
shapes depends on the data.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from sgcjax._errors import InputError
from sgcjax.core import boundary
from sgcjax.core.bridges import root
from sgcjax.core.concordance import RADIX, by_radix, by_table, tally, within_windows
from sgcjax.core.cutoffs import cutoffs_of
from sgcjax.core.kinds import CUTOFF_COUNTS, DISCRETE, check_kind, tied_intervals
from sgcjax.core.promotion import standard_promotion
from sgcjax.core.tau import dense_ranks

_LEVELS_WHEN_TRACED = 8
# Up to this many rows, comparing every two of them is faster than the radix sort.
_FEW_ROWS = 1024
# Rows × pairs that an accelerator counts at once.
_BLOCK_CELLS = 2**22


def latent_correlation(
    x: ArrayLike,
    kinds: Sequence[str],
    weights: ArrayLike | None = None,
    *,
    max_levels: int | None = None,
) -> Array:
    """The p × p matrix of pairwise latent correlations, each from the rows that its pair shares.

    It is differentiable in the weights, and need not be positive definite. A pair is NaN if either
    column is constant on the shared rows. A pair at the boundary has a continuity correction.

    Args:
        x: n × p, where NaN is missing. Only the order of each column's values matters.
        kinds: each column's type name. It is static under `jit`.
        weights: each row's sampling weight. A row of weight 0 is left out, and a weight that is
            negative or not finite makes every pair NaN.
        max_levels: the most values that an ordinal column has. It is static. By default they are
            counted, but under `jit` or `vmap` they cannot be, and the default is 8. A column with
            more is NaN, and so is a binary column with more than two.
    """
    return _correlations(*_checked(x, kinds, weights, max_levels))


def row_influence(
    x: ArrayLike,
    kinds: Sequence[str],
    weights: ArrayLike | None = None,
    *,
    max_levels: int | None = None,
) -> Array:
    """n × p × p: each row's weight times the derivative of `latent_correlation` in that weight.

    For independent rows, the sum of its squares is a correlation's variance. It is NaN for a pair
    that is NaN or at the boundary. The arguments are those of `latent_correlation`.
    """
    return _influences(*_checked(x, kinds, weights, max_levels))


def _checked(
    x: ArrayLike, kinds: Sequence[str], weights: ArrayLike | None, max_levels: int | None
) -> tuple[Array, Array | None, tuple[str, ...], int]:
    values = jnp.asarray(x)
    if values.ndim != 2 or values.shape[1] != len(kinds) or len(kinds) < 2 or not values.size:
        raise InputError(
            f"x has shape {values.shape}. It needs rows, at least two columns, and one column "
            f"for each of the {len(kinds)} kinds."
        )
    for kind in kinds:
        check_kind(kind)
    given = None if weights is None else jnp.asarray(weights)
    if given is not None and given.shape != values.shape[:1]:
        raise InputError(f"weights needs shape ({len(values)},), not {given.shape}.")
    if max_levels is None:
        max_levels = _most_levels(x, kinds)
    if not isinstance(max_levels, int | np.integer) or max_levels < 2:
        raise InputError(f"max_levels={max_levels!r} is not a whole number of at least 2.")
    if given is not None:
        given = given.astype(jnp.result_type(values, given, float))
    return values, given, tuple(kinds), int(max_levels) if "ordinal" in kinds else 2


def _most_levels(x: ArrayLike, kinds: Sequence[str]) -> int:
    if isinstance(x, jax.core.Tracer):
        return _LEVELS_WHEN_TRACED
    ordinal = np.asarray(x, float).T[np.equal(kinds, "ordinal")]
    return max([2, *(len(np.unique(column[~np.isnan(column)])) for column in ordinal)])


class _Column(NamedTuple):
    """Each row's dense rank, interval of the latent line and presence, and the rows by rank."""

    ranks: Array
    intervals: Array
    present: Array
    order: Array


class _Counts(NamedTuple):
    """What a pair's estimate needs from its shared rows.

    Attributes:
        shares: the share of the weight in each interval of each of the two columns.
        rows: the effective number of rows.
        varies: whether both columns do. If not, the other fields are finite placeholders.
    """

    tau: Array
    shares: Array
    rows: Array
    varies: Array


class _Plan(NamedTuple):
    """The kind of bridge that each column takes, and the pairs, grouped by those kinds.

    Each two kinds are compiled separately, so the six are reduced to three. A capped column is a
    truncated one in reverse, and a level or a mass can be empty.
    """

    kinds: np.ndarray
    signs: np.ndarray
    pairs: np.ndarray
    levels: int

    @classmethod
    def of(cls, kinds: tuple[str, ...], levels: int) -> "_Plan":
        names = np.array(
            ["ordinal", "bounded" if "bounded" in kinds else "truncated", "continuous"]
        )
        group = np.select([np.isin(kinds, DISCRETE), np.equal(kinds, "continuous")], [0, 2], 1)
        by_group = np.argsort(group, kind="stable")
        pairs = by_group[np.transpose(np.triu_indices(len(kinds), 1))]
        pairs = pairs[np.lexsort(group[pairs].T[::-1])]
        signs = np.where(np.equal(kinds, "capped"), -1, 1)[pairs].prod(axis=1)
        return cls(names[group], signs.astype(np.int8), pairs, levels)

    @property
    def n_intervals(self) -> int:
        """How many intervals every column is padded to."""
        return max(self.levels, 3)

    def n_cutoffs(self, kind: str) -> int:
        return CUTOFF_COUNTS.get(kind, self.levels - 1)

    def square(self, values: Array, diagonal: float) -> Array:
        """The symmetric matrices that have the pairs' values, which are on the last axis."""
        numbers = np.full((len(self.kinds),) * 2, len(self.pairs))
        numbers[*self.pairs.T] = numbers[*self.pairs.T[::-1]] = np.arange(len(self.pairs))
        padding = [(0, 0)] * (values.ndim - 1) + [(0, 1)]
        return jnp.pad(values, padding, constant_values=diagonal)[..., numbers]


def _runs(labels: np.ndarray) -> list[slice]:
    """The runs of equal rows."""
    starts = np.flatnonzero((labels[1:] != labels[:-1]).any(axis=1)) + 1
    return [slice(start, stop) for start, stop in pairwise([0, *starts.tolist(), len(labels)])]


@partial(jax.jit, static_argnums=(2, 3))
@standard_promotion()
def _correlations(x: Array, weights: Array | None, kinds: tuple[str, ...], levels: int) -> Array:
    plan, columns = _Plan.of(kinds, levels), _encoded(x, weights, kinds, levels)
    counts = _count(
        columns, weights, plan, jnp.result_type(x if weights is None else weights, float)
    )
    return plan.square(jnp.where(counts.varies, _invert(counts, plan)[0], jnp.nan), 1)


@partial(jax.jit, static_argnums=(2, 3))
@standard_promotion()
def _influences(x: Array, weights: Array | None, kinds: tuple[str, ...], levels: int) -> Array:
    plan, columns = _Plan.of(kinds, levels), _encoded(x, weights, kinds, levels)
    own = jnp.ones(len(x), jnp.result_type(x, float)) if weights is None else weights

    def total(by_pair: Array) -> tuple[Array, Array]:
        counts = _count(columns, by_pair, plan, own.dtype)
        rho, at_end = _invert(counts, plan)
        return rho.sum(), counts.varies & ~at_end

    # Forward mode would need memory in n². With a copy of the weights for each pair, one pass in
    # reverse mode serves them all.
    slopes, regular = jax.grad(total, has_aux=True)(jnp.tile(own, (len(plan.pairs), 1)))
    return plan.square(jnp.where(regular, (own * slopes).T, jnp.nan), 0)


def _encoded(x: Array, weights: Array | None, kinds: tuple[str, ...], levels: int) -> _Column:
    """All columns, stacked, with capped ones reversed. An unusable one has no row present."""
    kind, values = np.array(kinds)[:, None], lax.stop_gradient(x.T)
    present = ~jnp.isnan(values)
    if weights is not None:
        present &= (weights > 0) & jnp.all(jnp.isfinite(weights) & (weights >= 0))
    present, values = (jnp.pad(part, ((0, 0), (0, -len(x) % RADIX))) for part in (present, values))
    # A gap takes the value of a row that is present, so that it adds no rank.
    stand_in = jnp.take_along_axis(values, present.argmax(axis=1, keepdims=True), axis=1)
    ranks, order = jax.vmap(dense_ranks)(jnp.where(present, values, stand_in))
    top = ranks.max(axis=1, keepdims=True)
    if "capped" in kinds:
        ranks = jnp.where(kind == "capped", top - ranks, ranks)
        order = jnp.where(kind == "capped", order[:, ::-1], order)

    by_mass = (ranks > 0).astype(ranks.dtype) + ((ranks == top) & (kind == "bounded"))
    intervals = jnp.where(np.isin(kind, DISCRETE), ranks, by_mass * (kind != "continuous"))
    usable = top < np.select([kind == "binary", kind == "ordinal"], [2, levels], len(x))
    return _Column(ranks * usable, intervals * usable, present & usable, order)


def _count(columns: _Column, weights: Array | None, plan: _Plan, dtype: np.dtype) -> _Counts:
    """Every pair's counts. `weights` has an entry for each row, or for each pair and row."""
    n_rows = columns.ranks.shape[1]

    def one(levels: int, number: Array) -> _Counts:
        pair = jnp.asarray(plan.pairs)[number]
        first, second = (_Column._make(part[index] for part in columns) for index in pair)
        own = weights if weights is None or weights.ndim == 1 else weights[number]
        return _count_pair(first, second, own, levels, plan.n_intervals, dtype)

    by_levels = (plan.kinds[plan.pairs[:, :1]] == "ordinal") & (n_rows > _FEW_ROWS)
    found = []
    for run in _runs(by_levels):
        count = partial(one, plan.levels * bool(by_levels[run].all()))
        # A CPU is faster on one pair at a time, above all under a caller's own `vmap`.
        singly, together = (
            partial(lax.map, count, batch_size=size)
            for size in (None, max(1, _BLOCK_CELLS // n_rows))
        )
        numbers = np.arange(run.start, run.stop)
        found.append(lax.platform_dependent(numbers, cpu=singly, default=together))
    return _Counts._make(map(jnp.concatenate, zip(*found, strict=True)))


def _count_pair(
    first: _Column, second: _Column, weights: Array | None, levels: int, size: int, dtype: np.dtype
) -> _Counts:
    shared = first.present & second.present
    varies = _varies(first.ranks, shared) & _varies(second.ranks, shared)
    # Stand-ins for a pair that has no estimate keep its NaN out of the others' derivatives.
    if weights is None:
        w = (shared | ~varies).astype(dtype)
        # Counts are exact, and faster.
        concordant = jnp.sum(w * _sums(shared.astype(jnp.int32), first, second, levels))
    else:
        w = jnp.where(varies, shared * jnp.pad(weights, (0, len(shared) - len(weights))), 1)
        w /= lax.stop_gradient(w.max())
        concordant = _weighted_concordance(w, first, second, levels)
    total, squares = w.sum(), jnp.sum(w * w)
    masses = jnp.stack([tally(column.intervals, w, size) for column in (first, second)])
    tau = jnp.where(varies, concordant / (total**2 - squares), 0)
    return _Counts(tau, jnp.where(varies, masses / total, 1 / size), total**2 / squares, varies)


def _varies(ranks: Array, rows: Array) -> Array:
    return jnp.max(ranks, where=rows, initial=0) > jnp.min(ranks, where=rows, initial=len(ranks))


def _sums(weights: Array, first: _Column, second: _Column, levels: int) -> Array:
    """Each row's concordance with the rest, from a table if the first column has `levels`."""
    n = len(weights)
    if levels:
        return by_table(first.ranks, second.ranks, weights, (levels, n))
    if n <= _FEW_ROWS:
        x, y = first.ranks.astype(jnp.int16), second.ranks.astype(jnp.int16)
        return within_windows(x, y, weights, n)
    return by_radix(first.ranks, second.ranks, second.order, weights)


@partial(jax.custom_jvp, nondiff_argnums=(3,))
@standard_promotion()
def _weighted_concordance(weights: Array, first: _Column, second: _Column, levels: int) -> Array:
    """Σ w_i w_m sgn · sgn. It needs its own rule, as reverse mode cannot pass the radix sort."""
    return jnp.sum(weights * _sums(weights, first, second, levels))


@_weighted_concordance.defjvp
@standard_promotion()
def _weighted_concordance_jvp(
    levels: int, primals: tuple[Array, _Column, _Column], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    sums = _sums(*primals, levels)
    return jnp.sum(primals[0] * sums), 2 * jnp.sum(tangents[0] * sums)


def _invert(counts: _Counts, plan: _Plan) -> tuple[Array, Array]:
    """Every pair's correlation, and whether it is at the boundary."""
    tied = np.array([tied_intervals(kind, plan.n_intervals - 1) for kind in plan.kinds])
    end = jax.vmap(_greatest_tau)(counts.shares, tied[plan.pairs], counts.tau < 0)
    tau, at_end = boundary.corrected(counts.tau, end, counts.rows)
    cutoffs = jax.vmap(jax.vmap(cutoffs_of))(counts.shares)
    # Ties shrink the end of a bridge's range more than they do its slope at 0.
    start = lax.stop_gradient(jnp.sin(np.pi / 2 * tau / end) * end**0.25)
    roots = []
    for run in _runs(plan.kinds[plan.pairs]):
        first, second = plan.kinds[plan.pairs[run.start]].tolist()
        own = cutoffs[run, 0, : plan.n_cutoffs(first)], cutoffs[run, 1, : plan.n_cutoffs(second)]
        roots.append(jax.vmap(partial(root, kinds=(first, second)))(tau[run], own, start[run]))
    rho = jnp.concatenate(roots) * plan.signs
    return jnp.where(at_end, jnp.clip(rho, -boundary.LIMIT, boundary.LIMIT), rho), at_end


def _greatest_tau(shares: Array, tied: Array, negative: Array) -> Array:
    """The chance of a tie in neither column, when both are functions of one uniform variable."""
    first, second = jnp.cumsum(shares, axis=1) - shares / 2
    distances = jnp.abs(first[:, None] - jnp.where(negative, 1 - second, second))
    a, b = shares[0][:, None], shares[1]
    overlaps = jnp.clip((a + b) / 2 - distances, 0, jnp.minimum(a, b))
    return 1 - jnp.sum(shares**2 * tied) + jnp.sum(overlaps**2 * jnp.outer(*tied))
