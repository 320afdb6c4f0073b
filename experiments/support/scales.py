"""A true factor model of twelve items, and synthetic tables of one or two groups drawn from it."""

import numpy as np
import pandas as pd

from support import synthetic

ITEMS = [f"x{number}" for number in range(1, 13)]
FACTORS = {f"f{number + 1}": ITEMS[4 * number : 4 * number + 4] for number in range(3)}
SYNTAX = "\n".join(f"{factor} =~ {' + '.join(own)}" for factor, own in FACTORS.items())
LOADINGS = np.kron(np.eye(3), np.array([[0.8], [0.7], [0.6], [0.5]]))
# These are the correlations of f2 = 0.5 f1 + e and f3 = 0.2 f1 + 0.4 f2 + e.
BETWEEN = np.array([[1, 0.5, 0.4], [0.5, 1, 0.5], [0.4, 0.5, 1]])
MEDIATION = f"{SYNTAX}\nf2 ~ a*f1\nf3 ~ c*f1 + b*f2\nindirect := a*b"
MIXED = dict(zip(ITEMS, synthetic.kinds(len(ITEMS)), strict=True))
LIKERT = [-1.2, -0.4, 0.3, 1.1]
# The second group's factors have these means and standard deviations.
MEANS, DEVIATIONS = np.array([0.3, 0.0, -0.4]), np.array([1.2, 1.0, 0.9])


def responses(rng: np.random.Generator, n: int, group: int = 0, fault: str = "") -> np.ndarray:
    """The items' latent responses. A `fault` makes the second group's x2 differ in that way."""
    factors = rng.multivariate_normal(np.zeros(3), BETWEEN, n)
    if group:
        factors = MEANS + DEVIATIONS * factors
    errors = rng.normal(size=(n, len(ITEMS))) * np.sqrt(1 - LOADINGS.sum(axis=1) ** 2)
    latent = factors @ LOADINGS.T + errors
    if group and fault == "thresholds":
        latent[:, 1] += 0.5 * (np.abs(latent[:, 1]) < 0.7)
    if group and fault == "loadings":
        latent[:, 1] -= 0.4 * factors[:, 0]
    if group and fault == "intercepts":
        latent[:, 1] += 0.4
    return latent


def observe(latent: np.ndarray, cutoffs: list[float] | None = None) -> pd.DataFrame:
    """Ordinal items with these cutoffs, or without them items of the six types of `MIXED`."""
    if cutoffs:
        return pd.DataFrame(np.searchsorted(cutoffs, latent), columns=ITEMS)
    return synthetic.recorded(latent).set_axis(ITEMS, axis=1)


def two_groups(
    rng: np.random.Generator, n: int, cutoffs: list[float] | None = None, fault: str = ""
) -> tuple[pd.DataFrame, np.ndarray]:
    """`n` rows of each group, and each row's group."""
    latent = np.vstack([responses(rng, n, group, fault) for group in (0, 1)])
    return observe(latent, cutoffs), np.repeat([0, 1], n)
