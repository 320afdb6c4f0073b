"""What the sampler is given, and what it carries from one sweep to the next."""

from typing import NamedTuple

from jax import Array, lax

from sgcjax.core.parameters import Values


class Cells(NamedTuple):
    """What the cells say of their scores. Each field has the columns on its first axis.

    Attributes:
        segment: the segment of the transformation in which each cell's limits are measured.
        lower, upper: the limits, as fractions of the way along that segment. They are equal for
            a continuous value, and infinite where there is no limit.
        powers: the power of each segment's rise in the posterior density.
        curvature: for each knot, roughly the precision that those powers give to its value.
        movable: which knots are sampled. The others are padding.
    """

    segment: Values
    lower: Values
    upper: Values
    powers: Values
    curvature: Values
    movable: Values


class Observations(NamedTuple):
    """A table, as the sampler takes it.

    Attributes:
        design: terms × rows. Its first term is 1, and all its terms are 0 in a row of padding.
    """

    cells: Cells
    design: Values


class Prior(NamedTuple):
    """The prior's constants.

    Attributes:
        rows: the inverse Wishart's degrees of freedom, less the number of columns.
        coefficient_precision: of each term's normal prior, in standard deviations of ε.
        floor: this share is added to each column's sum of squares. Without it, copied columns
            would make the correlation matrix singular.
    """

    rows: Values
    coefficient_precision: Values
    floor: Values


class State(NamedTuple):
    """One chain's position. Between sweeps it is scaled so that each ε has unit variance.

    Attributes:
        residuals: ε, as columns × rows.
        correlation, precision: of ε.
        values: columns × knots, with each transformation's value at its knots.
        coefficients: B, as columns × terms.
    """

    residuals: Array
    correlation: Array
    precision: Array
    values: Array
    coefficients: Array


def limits(values: Array, cells: Cells) -> tuple[Array, Array]:
    """The limits on one column's latent values."""
    start, rise = segments(values, cells)
    return start + cells.lower * rise, start + cells.upper * rise


def segments(values: Array, cells: Cells) -> tuple[Array, Array]:
    """Where each of one column's cells has its segment start, and how far that segment rises."""
    start, end = (
        values.at[cells.segment + offset].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for offset in (0, 1)
    )
    return start, end - start


def row_of(array: Values, index: Array) -> Array:
    """`array[index]`, without the checks that would slow a loop down."""
    return lax.dynamic_index_in_dim(array, index, 0, False, allow_negative_indices=False)


def with_row(array: Array, row: Array, index: Array) -> Array:
    return array.at[index].set(row, mode="promise_in_bounds", wrap_negative_indices=False)


def cells_of(cells: Cells, index: Array) -> Cells:
    return Cells(*(row_of(field, index) for field in cells))
