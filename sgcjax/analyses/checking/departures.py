"""Score tests of the ways in which a table can depart from the Gaussian copula.

A departure is a function of the cells. Its part that the cutoffs and correlations could absorb is
removed, which makes the test valid at their estimates (Neyman's C(α) test). What is left has mean 0
under the model, and its observed mean is the statistic.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import scipy

from sgcjax.analyses.checking.bands import Bands, Tables
from sgcjax.core.normal import FAR
from sgcjax.data.table import Design
from sgcjax.uncertainty.sandwich import Sandwich

_FEWEST_ROWS = 20
# A departure with less than this share of its variance left cannot be told from the model.
_LEAST_LEFT = 1e-6
_NEWTON_STEPS = 30
# Nearer the centre than this, the normal approximation is as good as the saddlepoint's.
_CENTRE = 0.5


def pair_tests(tables: Tables, bands: Mapping[int, Bands], design: Design | None) -> pd.DataFrame:
    """The tests of two-way tables. `place` is the column, 0 or 1, that a departure is named for."""
    linear, quadratic = _polynomials(tables.cutoffs)
    departures = {
        ("curvature", 1): _product(linear[0], quadratic[1]),
        ("curvature", 0): _product(quadratic[0], linear[1]),
        ("tail dependence", 1): _product(*quadratic),
    }
    for place, (side, end) in itertools.product((0, 1), enumerate(("floor", "ceiling"))):
        mass = np.zeros_like(linear[0])
        for row, index in zip(mass, tables.columns[:, place], strict=True):
            row[side * len(bands[index].ends)] = bands[index].column.masses[side]
        factors = (mass, linear[1]) if place == 0 else (linear[0], mass)
        departures[end, place] = _product(*factors)
    return _tests(tables, departures, [], design)


def interaction_tests(tables: Tables, design: Design | None) -> pd.DataFrame:
    """The test of each three-way table, beyond what curvature within its pairs explains."""
    linear, quadratic = _polynomials(tables.cutoffs)
    factors = np.ones_like(linear), linear, quadratic
    curvatures = [
        _product(*(factors[degree][place] for place, degree in enumerate(degrees)))
        for degrees in itertools.permutations(range(3))
    ]
    return _tests(tables, {("interaction", 1): _product(*linear)}, curvatures, design)


def _polynomials(cutoffs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of Z, and what the mean of Z² adds to it, as columns × tables × bands."""
    limits = np.pad(cutoffs.swapaxes(0, 1), ((0, 0), (0, 0), (1, 1)), constant_values=(-FAR, FAR))
    density = np.exp(-(limits**2) / 2) / np.sqrt(2 * np.pi)
    share = np.diff(scipy.special.ndtr(limits))
    linear, quadratic = (
        -np.diff(one) / np.maximum(share, 1e-12) for one in (density, limits * density)
    )
    overlap, size = (np.sum(share * linear * one, -1, keepdims=True) for one in (quadratic, linear))
    quadratic -= linear * overlap / np.maximum(size, 1e-12)
    return linear, quadratic * (np.count_nonzero(share > 1e-12, axis=-1, keepdims=True) > 2)


def _product(*factors: np.ndarray) -> np.ndarray:
    """Tables × cells, from a function of each column's bands."""
    result = factors[0]
    for factor in factors[1:]:
        result = (result[:, :, None] * factor[:, None, :]).reshape(len(result), -1)
    return result


def _tests(
    tables: Tables,
    departures: dict[tuple[str, int], np.ndarray],
    allowed: Sequence[np.ndarray],
    design: Design | None,
) -> pd.DataFrame:
    """A row for each departure that a table can show. `allowed` ones are not held against it."""
    raw, root = np.stack(list(departures.values()), axis=-1), np.sqrt(tables.fitted)[..., None]
    absorbed = np.dstack([np.ones_like(root), tables.scores, *allowed])
    left = raw - absorbed @ (np.linalg.pinv(root * absorbed, 1e-7) @ (root * raw))
    variance, before = (np.sum((root * one) ** 2, axis=1) for one in (left, raw))
    enough = tables.n_rows[:, None] >= _FEWEST_ROWS
    table, kind = np.nonzero((variance > _LEAST_LEFT * before) & (before > 1e-10) & enough)

    values = left[table, :, kind] / np.sqrt(variance[table, kind])[:, None]
    size = np.sum(values * tables.observed[table], axis=1)
    z = _saddlepoint_score(values, tables.fitted[table], size, tables.n_rows[table])
    df = np.inf
    if design is not None and design.grouped and len(z):
        by_row = np.take_along_axis(
            np.pad(values - size[:, None], ((0, 0), (0, 1))), tables.cells[table], 1
        )
        z, df = z / np.sqrt(_design_effects(by_row * design.weights, design)), design.df
    names, places = zip(*departures, strict=True)
    return pd.DataFrame(tables.columns[table]).assign(
        departure=np.take(names, kind),
        place=np.take(places, kind),
        size=size,
        statistic=z,
        pvalue=2 * scipy.special.stdtr(df, -np.abs(z)),
    )


def _saddlepoint_score(
    values: np.ndarray, shares: np.ndarray, mean: np.ndarray, n_rows: np.ndarray
) -> np.ndarray:
    """The normal score of a mean of standardised `values`, by Barndorff-Nielsen's r*.

    Among thousands of tests the least p-value lies far out in the tail, where a skewed mean of rare
    cells is nothing like normal.
    """
    log_shares, tilt = np.log(np.maximum(shares, 1e-12)), np.zeros(len(mean))
    for _ in range(_NEWTON_STEPS):
        exponents = log_shares + tilt[:, None] * values
        top = exponents.max(axis=1, initial=-np.inf)
        tilted = np.exp(exponents - top[:, None])
        total = tilted.sum(axis=1)
        centre = np.sum(tilted * values, axis=1) / total
        variance = np.sum(tilted * (values - centre[:, None]) ** 2, axis=1) / total + 1e-300
        exponent, used = tilt * mean - top - np.log(total), tilt.copy()
        # No step may change a cell's share by more than a factor of e².
        reach = 2 / np.sum(tilted / total[:, None] * np.abs(values) ** 8, axis=1) ** (1 / 8)
        tilt = tilt + np.clip((mean - centre) / variance, -reach, reach)
    normal = mean * np.sqrt(n_rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        signed_root = np.sign(mean) * np.sqrt(2 * n_rows * exponent)
        score = signed_root + np.log(used * np.sqrt(n_rows * variance) / signed_root) / signed_root
    # The correction fails near the centre, where the root alone is good enough.
    score = np.where(np.abs(signed_root) > _CENTRE, score, signed_root)
    return np.where(np.isfinite(score), score, np.clip(normal, -_CENTRE, _CENTRE))


def _design_effects(contributions: np.ndarray, design: Design) -> np.ndarray:
    """How much clustering raises each variance. Noise is not allowed to lower one."""
    sandwich = Sandwich(design, len(contributions), diagonal=True)
    sandwich.add(contributions)
    return np.maximum(sandwich.result() / np.maximum(np.sum(contributions**2, axis=1), 1e-300), 1)
