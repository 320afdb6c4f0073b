"""The coverage of `effect`'s 95% intervals, on synthetic tables of the six column types.

The truth is counted among millions of latent draws, with none of the library's formulas.
"""

import numpy as np
import pandas as pd
import six_types
from scipy.special import ndtr
from six_types import CUTOFFS

import sgcjax

KINDS = list(CUTOFFS)
LOADINGS = np.array([0.7, 0.75, 0.7, 0.6, 0.5, -0.6])
CORRELATION = six_types.with_unit_diagonal(np.outer(LOADINGS, LOADINGS))
# The outcome, the predictor, and for its start and end the value with its latent limits.
EFFECTS = [
    ("binary", "continuous", [(-1.0, -1.0, -1.0), (1.0, 1.0, 1.0)]),
    ("ordinal", "binary", [(0, -np.inf, 0.6), (1, 0.6, np.inf)]),
    ("continuous", "ordinal", [(0, -np.inf, -0.8), (3, 1.0, np.inf)]),
    ("truncated", "capped", [(-0.5, -0.5, -0.5), (1.0, 1.0, np.inf)]),
    ("capped", "bounded", [(0.0, -np.inf, -1.0), (0.75, 0.65, 0.65)]),
    ("bounded", "truncated", [(0.0, -np.inf, -0.5), (1.5, 1.0, 1.0)]),
]
MEDIANS = {"binary": (-np.inf, 0.6), "ordinal": (-0.8, 0.2)}


def observed(kind: str, limits: dict[str, tuple[float, float]], draws: int) -> np.ndarray:
    """The outcome's probabilities or median among rows within these latent limits."""
    lower, upper = np.array([limits.get(name, (-np.inf, np.inf)) for name in KINDS]).T
    point = lower == upper
    latent = np.random.default_rng(0).multivariate_normal(np.zeros(6), CORRELATION, draws)
    slopes = np.linalg.solve(CORRELATION[point][:, point], CORRELATION[point])
    latent += (lower[point] - latent[:, point]) @ slopes
    kept = latent[(point | ((latent > lower) & (latent < upper))).all(axis=1), KINDS.index(kind)]
    cuts, median = CUTOFFS[kind], np.median(kept)
    if kind in MEDIANS:
        return np.bincount(np.searchsorted(cuts, kept)) / len(kept)
    # No median here lies on a mass.
    shown = {"truncated": median + 0.5, "bounded": (median + 1) / 2.2}
    return np.array([shown.get(kind, median)])


def true_effect(outcome: str, predictor: str, ends: list[tuple], draws: int) -> np.ndarray:
    held = {name: MEDIANS.get(name, (0.0, 0.0)) for name in KINDS if name != outcome}
    start, end = (observed(outcome, held | {predictor: end[1:]}, draws) for end in ends)
    return end - start


def independent(seed: int) -> sgcjax.Model:
    """1,000 rows, with a tenth of the cells missing."""
    rows = six_types.table(CORRELATION, 1000, seed).set_axis(KINDS, axis=1)
    return sgcjax.fit(rows.mask(np.random.default_rng([seed, 1]).random(rows.shape) < 0.1), KINDS)


def survey(seed: int) -> sgcjax.Model:
    """About 1,000 rows in 100 clusters, sampled more often where the first column is high."""
    rng = np.random.default_rng([seed, 2])
    cluster, centre = np.repeat(np.arange(100), 20), np.zeros(6)
    latent = 0.9**0.5 * rng.multivariate_normal(centre, CORRELATION, len(cluster))
    latent += 0.1**0.5 * rng.multivariate_normal(centre, CORRELATION, 100)[cluster]
    shown = [
        latent[:, 0],
        latent[:, 1] > 0.6,
        np.searchsorted(CUTOFFS["ordinal"], latent[:, 2]),
        np.maximum(latent[:, 3] + 0.5, 0),
        np.minimum(latent[:, 4], 1),
        np.clip((latent[:, 5] + 1) / 2.2, 0, 1),
    ]
    chance = 0.2 + 0.6 * ndtr(latent[:, 0])
    rows = pd.DataFrame(dict(zip(KINDS, shown, strict=True))).astype(float)
    rows = rows.assign(weight=1 / chance, cluster=cluster)[rng.random(len(cluster)) < chance]
    return sgcjax.fit(rows, {kind: kind for kind in KINDS}, weights="weight", clusters="cluster")


def study(replicates: int, draws: int = 4_000_000, effects: list = EFFECTS) -> pd.DataFrame:
    truths, results = [true_effect(*effect, draws) for effect in effects], []
    for sample in (independent, survey):
        for seed in range(replicates):
            model = sample(seed)
            for (outcome, predictor, ends), truth in zip(effects, truths, strict=True):
                effect = model.effect(outcome, predictor, ends[0][0], ends[1][0])
                lower, upper = effect.conf_int().to_numpy().T
                covered = np.mean((lower <= truth) & (truth <= upper))
                error = effect.estimate.iloc[-1] - truth[-1]
                results.append((sample.__name__, outcome, predictor, truth[-1], error, covered))
    frame = pd.DataFrame(
        results, columns=["rows", "outcome", "predictor", "truth", "bias", "coverage"]
    )
    return frame.groupby(["rows", "outcome", "predictor"], sort=False).mean()


if __name__ == "__main__":
    print(study(six_types.replicates(__doc__, 1500)).round(4).to_string())
