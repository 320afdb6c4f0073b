"""The distribution of each row's latent vector, given what the row shows.

Exact values are conditioned on first, by one matrix product. What is left of a row, its intervals
and then its gaps, is packed into a few *slots*, and only those go through expectation propagation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.box import PANEL, Sites, box_moments, diagonals, mean_correction
from sgcjax.estimators.margins import Margin, latent_limits
from sgcjax.runtime import kernels
from sgcjax.runtime.resources import Resources

MOST_SWEEPS = 200
_LEAST_COLUMNS = 64
_BLOCK_CELLS = 2**18
_MOST_BLOCK = 512
_MOST_CHUNK = 2**15
# Rows are padded to the next width in use if that adds fewer operations than this. Beyond it, they
# get a kernel of their own width.
_COMPILE_COST = 1e8


@dataclass(frozen=True, eq=False)
class LatentMoments:
    """What is known of some rows' latent vectors.

    Attributes:
        mean, variance: rows × columns.
        sites: 2 × rows × columns, from which a later pass can resume.
        converged: for each row, whether its last sweep changed nothing.
    """

    mean: np.ndarray
    variance: np.ndarray
    sites: np.ndarray
    converged: np.ndarray


@dataclass(frozen=True, eq=False)
class Copula:
    """Margins joined by a latent correlation matrix, and the resources to compute with.

    Attributes:
        slopes: columns × covariate terms, in latent standard deviations. A row's *offsets* are its
            covariates times these, and its latent values are what is left after them.
    """

    margins: Sequence[Margin]
    correlation: np.ndarray
    resources: Resources
    slopes: np.ndarray | None = None

    def chunks(self, count: int) -> Iterator[slice]:
        """Runs of rows whose working arrays fit in half of the memory budget."""
        rows = int(np.clip(self.resources.memory / (16 * 30 * len(self.margins)), 1, _MOST_CHUNK))
        return (slice(start, start + rows) for start in range(0, count, rows))

    def given(
        self,
        steps: np.ndarray,
        offsets: np.ndarray | float = 0.0,
        *,
        sites: np.ndarray | None = None,
        sweeps: int = MOST_SWEEPS,
        tilt: np.ndarray | None = None,
    ) -> LatentMoments:
        """The latent moments of some rows, whose density is multiplied by exp(tilt · latent)."""
        count, size = steps.shape
        lower, upper = (limit - offsets for limit in latent_limits(self.margins, steps))
        exact = lower == upper
        mean, variance = np.where(exact, lower, 0), np.zeros((count, size))
        precision = np.linalg.inv(self.correlation)
        precision = (precision + precision.T) / 2
        shift = -mean @ precision if tilt is None else tilt - mean @ precision
        sites = np.zeros((2, count, size)) if sites is None else sites.astype(float)
        lower[exact], upper[exact] = -np.inf, np.inf
        free = np.isinf(lower) & np.isinf(upper)
        order = np.argsort(free.astype(np.int8) + exact, axis=1, kind="stable")
        unknown = size - exact.sum(axis=1)

        padded = np.pad(precision, (0, kernels.bucket(size, _LEAST_COLUMNS) - size))
        converged = np.ones(count, dtype=bool)
        for width, rows in _groups(unknown):
            used = np.arange(width) < unknown[rows, None]
            slots = order[rows][:, np.minimum(np.arange(width), size - 1)]
            cells = rows[:, None] * size + slots
            packed = [
                np.where(used, whole.take(cells), blank)
                for whole, blank in zip(
                    (shift, lower, upper, *sites), (0, -np.inf, np.inf, 0, 0), strict=True
                )
            ]
            slots = np.where(used, slots, -1).astype(np.int32)
            *found, converged[rows] = kernels.map_blocks(
                slot_moments,
                (padded, np.int32(sweeps)),
                (slots, np.stack(packed, axis=1)),
                block=rows_per_block(width, self.resources),
                resources=self.resources,
                description="Latent values",
            )
            for whole, part in zip((mean, variance, *sites), found, strict=True):
                whole.put(cells[used], part[used])
        return LatentMoments(mean, variance, sites, converged)

    def draw(
        self, steps: np.ndarray, noise: np.ndarray, offsets: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """One draw from the Gaussian approximation to each row's distribution, and if it converged.

        `noise` is 2 × rows × columns of standard normals. Tilting a Gaussian by noise whose
        covariance is its precision moves its mean to a draw (Papandreou and Yuille, NIPS 2010).
        """
        found = self.given(steps, offsets)
        root = np.linalg.cholesky(self.correlation)
        tilt = noise[0] @ np.linalg.inv(root) + noise[1] * np.sqrt(np.maximum(found.sites[0], 0))
        return self.given(
            steps, offsets, sites=found.sites, sweeps=0, tilt=tilt
        ).mean, found.converged


def slot_moments(precision: Array, sweeps: Array, slots: Array, packed: Array) -> tuple[Array, ...]:
    """The kernel. `slots` holds columns' positions, or -1, and `packed` what is known of each."""
    shift, lower, upper, *sites = jnp.unstack(packed, axis=1)
    size, width = len(precision), slots.shape[1]
    used = (slots[:, :, None] >= 0) & (slots[:, None, :] >= 0)
    cells = jnp.where(used, slots[:, :, None] * size + slots[:, None, :], 0).ravel()
    gathered = (
        precision.ravel().at[cells].get(mode="promise_in_bounds", wrap_negative_indices=False)
    )
    own = jnp.where(used, gathered.reshape(used.shape), jnp.eye(width))
    box = box_moments(own, shift, lower, upper, Sites(*sites), sweeps=sweeps)
    return box.mean + mean_correction(box), diagonals(box.covariance), *box.sites, box.converged


def slot_width(count: int) -> int:
    """The padded number of slots: 4, 8, 16, 24 and so on. The work is too steep for powers of 2."""
    stride = PANEL if count <= PANEL else max(2 * PANEL, kernels.bucket(count) // 8)
    return -(-count // stride) * stride


def _groups(unknown: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each width to compute at, with its rows. A row of exact values needs none."""
    widths = sorted({slot_width(int(count)) for count in np.unique(unknown) if count})
    done = 0
    for width, wider in zip(widths, [*widths[1:], np.inf], strict=False):
        rows = np.flatnonzero((unknown > done) & (unknown <= width))
        if len(rows) * (wider**3 - width**3) > _COMPILE_COST:
            yield width, rows
            done = width


def rows_per_block(width: int, resources: Resources) -> int:
    """Rows in one call: few enough to stay in the cache, and in half of the memory budget."""
    cells = min(_BLOCK_CELLS, resources.memory // (16 * 6 * kernels.threads(resources)))
    return min(_MOST_BLOCK, kernels.bucket(cells // width**2 + 1, least=2) // 2)
