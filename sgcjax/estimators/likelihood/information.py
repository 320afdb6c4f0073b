"""Each row's score, and the information: minus the Hessian of the penalised log likelihood.

With its sites held fixed, a row is a normal measurement y whose precision is K. Write a for the
gradient of its log likelihood in the mean. That in R is then (a aᵀ − K) / 2, so autodiff's two
gradients give K. The Hessian of the normal log density is a sum of products of a and K, which for
all the rows is a few matrix products. An interval's y follows its two limits, and its width
carries information of its own.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy

from sgcjax.estimators.likelihood.objective import Objective
from sgcjax.estimators.likelihood.rows import RowBlock

Solver = Callable[[np.ndarray], np.ndarray]
# A matrix product over fewer rows than this is limited by the speed of memory.
_ROWS_PER_PRODUCT = 512


class _Measurements(NamedTuple):
    """Some rows as normal measurements.

    Attributes:
        gradient, precision: a and K.
        moves: rows × the margins' parameters, with the derivative of the y of each one's column.
        stretches: the same for the log of a point's slope, or for an interval's width, in the
            units in which their information is 1.
    """

    weights: np.ndarray
    gradient: np.ndarray
    precision: np.ndarray
    moves: np.ndarray
    stretches: np.ndarray


def scores(objective: Objective, vector: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Some rows' numbers in the table, and those rows × parameters of weighted scores."""
    inverse = np.linalg.inv(objective.unpack(vector)[0])
    for block in objective.blocks(vector, objective.rows.draws):
        by_pair = 2 * _by_correlation(block, inverse)[:, *objective.pairs]
        yield (
            block.rows,
            block.weights[:, None] * np.hstack([by_pair, _by_margins(objective, block)]),
        )


def informations(
    objective: Objective, vector: np.ndarray, *, with_observed: bool = False
) -> list[np.ndarray]:
    """The expected information, which is always positive definite, and perhaps the observed."""
    size, n_pairs, owners = objective.size, objective.n_pairs, objective.owners
    inverse, triangle = np.linalg.inv(objective.unpack(vector)[0]), np.triu_indices(size)
    starts = np.searchsorted(owners, np.arange(size + 1))
    # Sums over the rows of K ⊗ K and of K ⊗ a aᵀ. The prior has terms of the same two forms.
    spread = np.outer(inverse[triangle], (inverse * objective.pseudo_rows @ inverse)[triangle])
    squares, mixed = np.zeros_like(spread), np.zeros_like(spread)
    of_margins = scipy.linalg.block_diag(*objective.prior_information(vector))
    across = np.zeros((len(owners), size, size))
    for weights, gradient, precision, moves, stretches in _measurements(objective, vector):
        roots = np.sqrt(weights)[:, None]
        flat, moves, stretches = roots * precision[:, *triangle], roots * moves, roots * stretches
        squares += flat.T @ flat
        if with_observed:
            mixed += flat.T @ (roots * gradient[:, triangle[0]] * gradient[:, triangle[1]])
        for index, own in enumerate(map(slice, starts, starts[1:])):
            of_margins[own] += moves[:, own].T @ (precision[:, index, owners] * moves)
            of_margins[own, own] += stretches[:, own].T @ stretches[:, own]
            if with_observed:
                pulls = (moves[:, own, None] * precision[:, index, None]).reshape(len(roots), -1)
                across[own] -= (pulls.T @ (roots * gradient)).reshape(-1, size, size)

    expected = scipy.linalg.block_diag(_among_pairs(squares / 2 + spread, size), of_margins)
    if not with_observed:
        return [expected]
    squares += objective.pseudo_rows.min() * np.outer(inverse[triangle], inverse[triangle])
    observed = scipy.linalg.block_diag(_among_pairs(mixed + spread - squares / 2, size), of_margins)
    observed[n_pairs:, :n_pairs] = (across + across.mT)[:, *objective.pairs]
    observed[:n_pairs, n_pairs:] = observed[n_pairs:, :n_pairs].T
    return [expected, observed]


def _among_pairs(products: np.ndarray, size: int) -> np.ndarray:
    """Pairs × pairs of tr(A dR B dR′), from the products of the upper triangles of A and B."""
    place, (first, second) = np.empty((size, size), int), np.triu_indices(size, 1)
    place[np.triu_indices(size)] = place.T[np.triu_indices(size)] = np.arange(len(products))
    products, whole = products + products.T, np.empty((len(first), len(first)))
    for one in range(size - 1):
        own, others = place[one], place[one + 1 :]
        whole[first == one] = (
            products[own[first], others[:, second]] + products[own[second], others[:, first]]
        )
    return whole


def rough_solver(objective: Objective, vector: np.ndarray) -> Solver:
    """Division by an information that needs no matrix larger than R.

    Every row is given the mean K, and each column's margin is taken by itself.
    """
    inverse, owners = np.linalg.inv(objective.unpack(vector)[0]), objective.owners
    total, of_margins = (
        inverse * objective.pseudo_rows @ inverse,
        objective.prior_information(vector),
    )
    for weights, _, precision, moves, stretches in _measurements(objective, vector):
        total += np.tensordot(weights, precision, 1)
        for index, own in enumerate(of_margins):
            for factors, terms in (precision[:, index, index], moves), (1, stretches):
                own += weights * factors * terms[:, owners == index].T @ terms[:, owners == index]
    covariance = np.linalg.inv(total) * np.sqrt(objective.rows.total_weight)
    to_diagonal = np.linalg.inv(covariance**2)
    of_margins = scipy.sparse.block_diag(list(map(np.linalg.inv, of_margins)), "csr")

    def solve(gradient: np.ndarray) -> np.ndarray:
        matrix = np.zeros_like(covariance)
        matrix[objective.pairs] = gradient[: objective.n_pairs]
        step = covariance @ (matrix + matrix.T) @ covariance
        # Lagrange's multipliers keep the diagonal at 1.
        step -= covariance * (to_diagonal @ np.diag(step)) @ covariance
        return np.append(step[objective.pairs], of_margins @ gradient[objective.n_pairs :])

    return solve


def _by_correlation(block: RowBlock, inverse: np.ndarray) -> np.ndarray:
    """Rows × columns × columns, from the gradient in R⁻¹ and with the term in det R."""
    by_precision = block.derivatives.by_precision
    half = ((by_precision + by_precision.mT).reshape(-1, len(inverse)) @ inverse).reshape(
        by_precision.shape
    )
    whole = (half.mT.reshape(-1, len(inverse)) @ inverse).reshape(half.shape)
    return -(whole + inverse) / 2


def _by_margins(objective: Objective, block: RowBlock) -> np.ndarray:
    return _along(objective, block, block.derivatives.by_terms)


def _along(objective: Objective, block: RowBlock, by_terms: np.ndarray) -> np.ndarray:
    """Rows × the margins' parameters, from derivatives in each cell's `linear_terms`."""
    return np.einsum("ijt,ijtc->ijc", by_terms, block.basis)[:, objective.free]


def _measurements(objective: Objective, vector: np.ndarray) -> Iterator[_Measurements]:
    inverse = np.linalg.inv(objective.unpack(vector)[0])

    def of_block(block: RowBlock) -> _Measurements:
        terms, by_terms, _, curvature = block.derivatives
        gradient = -by_terms[..., :2].sum(axis=2)
        precision = gradient[:, :, None] * gradient[:, None] - 2 * _by_correlation(block, inverse)
        # The curvature in the limits is that of their weighted mean, and that of their distance.
        by_limit = curvature.sum(axis=3)
        share = (by_limit[..., 0] / np.maximum(by_limit.sum(axis=2), 1e-100)).clip(0, 1)
        width = np.sqrt(np.maximum(curvature[..., 0, 0] - share * by_limit[..., 0], 0))
        moves = np.stack([share, 1 - share, 0 * share], axis=2)
        stretches = np.stack([-width, width, block.is_point / terms[..., 2]], axis=2)
        along = (_along(objective, block, each) for each in (moves, stretches))
        return _Measurements(block.weights, gradient, precision, *along)

    found = map(of_block, objective.blocks(vector, 0))
    for first in found:
        group = [first, *islice(found, _ROWS_PER_PRODUCT // len(first.weights))]
        yield _Measurements(*map(np.concatenate, zip(*group, strict=True)))
