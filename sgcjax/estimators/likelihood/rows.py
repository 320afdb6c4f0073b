"""The rows' log likelihood and its derivatives, a block of rows at a time on the devices."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core import likelihood
from sgcjax.core.box import Box, Sites
from sgcjax.core.intervals import log_interval_mass
from sgcjax.core.parameters import Values
from sgcjax.core.probit import N_KNOTS, Cells, linear_terms
from sgcjax.data.new_rows import GAP, own_steps
from sgcjax.data.table import Table
from sgcjax.estimators.cells import TableCells
from sgcjax.estimators.copula import rows_per_block, slot_width
from sgcjax.estimators.margins import Margin, latent_limits
from sgcjax.runtime import kernels
from sgcjax.runtime.kernels import Effort
from sgcjax.runtime.resources import Resources

# Each row has draws of its own, so their errors cancel in the sum over the rows.
DRAWS = 16
_MOST_BLOCK = 128
# The likelihood is stationary in the sites, so they need not be precise.
_SWEEPS, _SITE_TOLERANCE = 30, 3e-3


class _Block(NamedTuple):
    """Some rows' `Cells` with the rows first, their covariates, and how their slots are drawn."""

    segment: Values
    fraction: Values
    finite: Values
    is_point: Values
    design: Values
    weights: Values
    order: Values
    shifts: Values


class Totals(NamedTuple):
    """The weighted log likelihood, but for the term in det R, and its two gradients."""

    value: np.ndarray
    by_margins: np.ndarray
    by_precision: np.ndarray


class Derivatives(NamedTuple):
    """Those of each row's own log likelihood, again without the term in det R.

    Attributes:
        terms, by_terms: rows × columns × 3, for the `linear_terms` of each cell.
        by_precision: rows × columns × columns.
        curvature: rows × columns × 2 × 2, in an interval's two limits and given the other cells.
    """

    terms: np.ndarray
    by_terms: np.ndarray
    by_precision: np.ndarray
    curvature: np.ndarray


class RowBlock(NamedTuple):
    """Some rows on the host. `basis` is rows × columns × 3 × parameters, for the `linear_terms`."""

    rows: np.ndarray
    weights: np.ndarray
    is_point: np.ndarray
    basis: np.ndarray
    derivatives: Derivatives


class Rows:
    """The rows of a table that say anything, with the sites that EP last found for them.

    Its methods take *margins*, which is columns × the parameters of `core.probit`.

    Attributes:
        draws: what the likelihood needs. That is none if no row has two intervals, as EP is exact.
    """

    def __init__(self, table: Table, resources: Resources) -> None:
        self.cells, self._resources = TableCells.of(table), resources
        cells, design = self.cells.cells, self.cells.design
        steps, self._size = own_steps(table.columns), len(table.columns)
        weights = np.max(cells.weights, axis=0)
        # Numbering the rows by their contents gives each the same draws in any order of the rows.
        used = np.lexsort([weights, *design.T, *steps.T])
        used = used[weights[used] > 0]
        self.total_weight = float(weights.sum())

        is_point = np.asarray(cells.is_point).T[used]
        n_intervals = np.sum(~is_point & (steps[used] != GAP), axis=1)
        self.draws = DRAWS * int(n_intervals.max() > 1)
        width = slot_width(max(1, int(np.sum(~is_point, axis=1).max())))
        limits = latent_limits([Margin.of(column) for column in table.columns], steps[used])
        order = kernels.map_blocks(
            likelihood.slot_order,
            (),
            [*map(self._padded, limits), self._padded(is_point, True)],
            block=8 * _MOST_BLOCK,
            resources=resources,
            description="Cells",
            effort=Effort.LEAST,
            width=width,
        )
        n_terms = kernels.bucket(design.shape[1], 4)
        segment, fraction, finite = (np.asarray(x).transpose(2, 0, 1)[used] for x in cells[1:4])
        whole = _Block(
            self._padded(segment),
            self._padded(fraction),
            self._padded(finite, True),
            self._padded(is_point, True),
            np.pad(design[used], ((0, 0), (0, n_terms - design.shape[1]))),
            weights[used],
            order,
            np.random.default_rng(0).random(
                (len(used), slot_width(max(1, int(n_intervals.max()))))
            ),
        )
        size, self._n_parameters = slot_width(self._size), N_KNOTS + n_terms
        block = rows_per_block(max(size, int(np.sqrt(size * self._n_parameters))), resources)
        self._rows, self._blocks = [], []
        for chosen in kernels.blocks(np.arange(len(used)), min(block, _MOST_BLOCK), resources):
            is_row = np.diff(chosen, prepend=-1) > 0
            own = _Block(*(each[chosen] for each in whole))
            self._rows.append(used[chosen[is_row]])
            self._blocks.append(
                kernels.divide([own._replace(weights=own.weights * is_row)], resources)[0]
            )
        self._sites = [Sites(*np.zeros((2, *own.order.shape))) for own in self._blocks]

    def totals(self, margins: np.ndarray, precision: np.ndarray, draws: int) -> Totals:
        """With draws the sites stay as they are, which makes this a smooth function."""
        shared = self._shared(margins, precision)

        def work(number: int) -> Totals:
            totals, _, sites = self._run(shared, number, draws)
            if np.isfinite((totals := kernels.fetch(totals)).value).all():
                self._sites[number] = sites
            return totals

        found = Totals(*np.zeros(3))
        for own in kernels.each(work, range(len(self._blocks)), self._resources, "Likelihood"):
            found = Totals(*(total + part.sum(0) for total, part in zip(found, own, strict=True)))
        size = self._size
        return Totals(
            found.value,
            found.by_margins[:size, : margins.shape[1]],
            found.by_precision[:size, :size],
        )

    def blocks(self, margins: np.ndarray, precision: np.ndarray, draws: int) -> Iterator[RowBlock]:
        shared, size = self._shared(margins, precision), self._size

        def work(number: int) -> RowBlock:
            block, rows = self._blocks[number], self._rows[number]
            basis = kernels.run_block(
                _basis, shared[:1], [block], self._resources, effort=Effort.USUAL
            )
            found = block.weights, block.is_point, basis, self._run(shared, number, draws)[1]
            weights, *by_column = jax.tree.map(lambda x: x[: len(rows)], kernels.fetch(found))
            is_point, basis, own = jax.tree.map(lambda x: x[:, :size], by_column)
            own = own._replace(by_precision=own.by_precision[..., :size])
            return RowBlock(rows, weights, is_point, basis[..., : margins.shape[1]], own)

        return kernels.each(work, range(len(self._blocks)), self._resources, "Information")

    def _run(self, shared: tuple, number: int, draws: int) -> tuple[Totals, Derivatives, Sites]:
        items = self._blocks[number], self._sites[number]
        return kernels.run_block(
            _evaluate, shared, items, self._resources, effort=Effort.LONG_SWEEPS, draws=draws
        )

    def _shared(self, margins: np.ndarray, precision: np.ndarray) -> tuple:
        size = slot_width(self._size)
        all_margins = np.tile(np.arange(self._n_parameters, dtype=float), (size, 1))
        all_margins[:, N_KNOTS:], all_precision = 0, np.eye(size)
        all_margins[: self._size, : margins.shape[1]] = margins
        all_precision[: self._size, : self._size] = precision
        return tuple(kernels.share([all_margins, all_precision], self._resources))

    def _padded(self, by_column: np.ndarray, value: float = 0) -> np.ndarray:
        """With spare columns, whose cells are points at 0, so that tables share their kernels."""
        spare = [(0, 0), (0, slot_width(self._size) - self._size), (0, 0)]
        return np.pad(by_column, spare[: by_column.ndim], constant_values=value)


def _column_cells(block: _Block) -> Cells:
    """The block's cells with the columns first. `linear_terms` reads only the limits."""
    segment, fraction, finite = (jnp.moveaxis(each, 0, -1) for each in block[:3])
    return Cells(None, segment, fraction, finite, None, None)  # type: ignore[arg-type]


def _basis(margins: Array, block: _Block) -> Array:
    by_column = jax.vmap(jax.jacfwd(linear_terms), (0, 0, None))
    return jnp.moveaxis(by_column(margins, _column_cells(block), block.design), 2, 0)


def _slots(terms: Array, precision: Array, block: _Block) -> likelihood.Slots:
    limits = jnp.where(block.finite, terms[..., :2], np.array([-np.inf, np.inf]))
    is_point, order = jnp.asarray(block.is_point), jnp.asarray(block.order)
    slots = likelihood.conditioned(precision, limits[..., 0], limits[..., 1], is_point, order)
    # A point's density is that of its score, so it has the transformation's slope as a factor.
    rises = jnp.where(block.is_point, terms[..., 2], 1)
    return slots._replace(constant=slots.constant + jnp.log(rises).sum(axis=1))


def _evaluate(
    margins: Array, precision: Array, block: _Block, sites: Sites, *, draws: int
) -> tuple[Totals, Derivatives, Sites]:
    """The kernel. Reverse mode gives all of a row's derivatives in the memory of one."""

    def of_margins(margins: Array) -> Array:
        design = jnp.asarray(block.design)
        terms = jax.vmap(linear_terms, (0, 0, None))(margins, _column_cells(block), design)
        return jnp.moveaxis(terms, 2, 0)

    def of_row(terms: Array, precision: Array, row: _Block, fixed: Box | Sites) -> Array:
        terms, row, fixed = jax.tree.map(lambda part: part[None], (terms, row, fixed))
        slots = _slots(terms, precision, row)
        if isinstance(fixed, Box):
            return likelihood.approximated(slots, fixed)[0]
        return likelihood.simulated(slots, fixed, jnp.asarray(row.shifts), draws)[0]

    terms, to_margins = jax.vjp(of_margins, margins)
    fixed: Box | Sites = sites
    curvature = jnp.zeros((*terms.shape[:2], 0))
    if not draws:
        slots = _slots(terms, precision, block)
        fixed = likelihood.approximation(slots, sites, _SWEEPS, _SITE_TOLERANCE)
        sites, curvature = fixed.sites, _curvature(slots, fixed, block)
    values, (by_terms, by_precision) = jax.vmap(
        jax.value_and_grad(of_row, (0, 1)), (0, None, 0, 0)
    )(terms, precision, block, fixed)
    totals = (
        block.weights @ values,
        *to_margins(by_terms * block.weights[:, None, None]),
        jnp.tensordot(block.weights, by_precision, 1),
    )
    derivatives = Derivatives(terms, by_terms, by_precision, curvature)  # type: ignore[arg-type]
    return Totals(*(total[None] for total in totals)), derivatives, sites  # type: ignore[arg-type]


def _curvature(slots: likelihood.Slots, box: Box, block: _Block) -> Array:
    def log_mass(change: Array) -> Array:
        # An interval depends on its own limits alone, so moving them all at once will do.
        limits = slots.lower + change[0], slots.upper + change[1]
        return log_interval_mass(*likelihood.standardised(*limits, *likelihood.cavities(box)))

    by_slot = -jax.jacfwd(jax.jacfwd(log_mass))(jnp.zeros(2))
    whole = jnp.zeros((*block.is_point.shape, 2, 2))
    rows = jnp.arange(len(whole))[:, None]
    return whole.at[rows, block.order].add(by_slot, mode="drop", wrap_negative_indices=False)
