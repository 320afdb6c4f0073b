"""The coverage of `effect`'s 95% intervals, on synthetic tables of the six column types.

The truth is counted among millions of latent draws, with none of the library's formulas.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr
from support import intervals, reporting, synthetic
from support.synthetic import CUTOFFS

import sgcjax

KINDS = list(CUTOFFS)
LOADINGS = np.array([0.7, 0.75, 0.7, 0.6, 0.5, -0.6])
CORRELATION = synthetic.one_factor(LOADINGS)
# The latent interval of each discrete column's median level. Other medians are at a latent 0.
MEDIAN_LIMITS = {"binary": (-np.inf, 0.6), "ordinal": (-0.8, 0.2)}


class Value(NamedTuple):
    """An observed value, and the limits of the latent values that give it."""

    observed: float
    lower: float
    upper: float


class Effect(NamedTuple):
    """The effect on `outcome` of moving `predictor`. Each column is named after its type."""

    outcome: str
    predictor: str
    start: Value
    end: Value

    def latent_limits(self, value: Value) -> dict[str, tuple[float, float]]:
        """The limits of the predictor at `value`, and of the other columns at their medians."""
        held = {name: MEDIAN_LIMITS.get(name, (0.0, 0.0)) for name in KINDS if name != self.outcome}
        return held | {self.predictor: (value.lower, value.upper)}

    def estimate(self, model: sgcjax.Model) -> Any:
        return model.effect(self.outcome, self.predictor, self.start.observed, self.end.observed)


EFFECTS = [
    Effect("binary", "continuous", Value(-1.0, -1.0, -1.0), Value(1.0, 1.0, 1.0)),
    Effect("ordinal", "binary", Value(0, -np.inf, 0.6), Value(1, 0.6, np.inf)),
    Effect("continuous", "ordinal", Value(0, -np.inf, -0.8), Value(3, 1.0, np.inf)),
    Effect("truncated", "capped", Value(-0.5, -0.5, -0.5), Value(1.0, 1.0, np.inf)),
    Effect("capped", "bounded", Value(0.0, -np.inf, -1.0), Value(0.75, 0.65, 0.65)),
    Effect("bounded", "truncated", Value(0.0, -np.inf, -0.5), Value(1.5, 1.0, 1.0)),
]


def observe(latent: np.ndarray) -> pd.DataFrame:
    """The table that these rows of latent values give."""
    columns = [
        latent[:, 0],
        latent[:, 1] > 0.6,
        np.searchsorted(CUTOFFS["ordinal"], latent[:, 2]),
        np.maximum(latent[:, 3] + 0.5, 0),
        np.minimum(latent[:, 4], 1),
        np.clip((latent[:, 5] + 1) / 2.2, 0, 1),
    ]
    return pd.DataFrame(dict(zip(KINDS, columns, strict=True))).astype(float)


def outcome_summary(outcome: str, limits: dict[str, tuple[float, float]], draws: int) -> np.ndarray:
    """The outcome's level probabilities, or its median, among rows within these latent limits."""
    lower, upper = np.array([limits.get(name, (-np.inf, np.inf)) for name in KINDS]).T
    fixed = lower == upper
    latent = np.random.default_rng(0).multivariate_normal(np.zeros(6), CORRELATION, draws)
    # Condition on the fixed values by regression, and on the intervals by discarding draws.
    slopes = np.linalg.solve(CORRELATION[fixed][:, fixed], CORRELATION[fixed])
    latent += (lower[fixed] - latent[:, fixed]) @ slopes
    values = observe(latent[(fixed | ((latent > lower) & (latent < upper))).all(axis=1)])[outcome]
    if outcome in MEDIAN_LIMITS:
        return np.bincount(values.astype(int)) / len(values)
    return np.array([values.median()])


def true_effect(effect: Effect, draws: int) -> np.ndarray:
    at_start, at_end = (
        outcome_summary(effect.outcome, effect.latent_limits(value), draws)
        for value in (effect.start, effect.end)
    )
    return at_end - at_start


def independent(seed: int) -> sgcjax.Model:
    """1,000 rows, with a tenth of the cells missing."""
    rows = synthetic.table(CORRELATION, 1000, seed).set_axis(KINDS, axis=1)
    return sgcjax.fit(
        rows.mask(np.random.default_rng([seed, 1]).random(rows.shape) < 0.1), KINDS, method="rank"
    )


def survey(seed: int) -> sgcjax.Model:
    """About 1,000 rows in 100 clusters, sampled more often where the first column is high."""
    rng = np.random.default_rng([seed, 2])
    cluster, centre = np.repeat(np.arange(100), 20), np.zeros(6)
    latent = 0.9**0.5 * rng.multivariate_normal(centre, CORRELATION, len(cluster))
    latent += 0.1**0.5 * rng.multivariate_normal(centre, CORRELATION, 100)[cluster]
    chance = 0.2 + 0.6 * ndtr(latent[:, 0])
    rows = observe(latent)
    rows = rows.assign(weight=1 / chance, cluster=cluster)[rng.random(len(cluster)) < chance]
    return sgcjax.fit(
        rows, {kind: kind for kind in KINDS}, weights="weight", clusters="cluster", method="rank"
    )


def study(replicates: int, draws: int) -> pd.DataFrame:
    """For a discrete outcome, coverage is over all levels, and truth and bias are the top one's."""
    truths, results = [true_effect(effect, draws) for effect in EFFECTS], []
    for sample in (independent, survey):
        for seed in reporting.progress(range(replicates), sample.__name__):
            model = sample(seed)
            for effect, truth in zip(EFFECTS, truths, strict=True):
                result = effect.estimate(model)
                covered = intervals.coverage(*result.conf_int().to_numpy().T, truth)
                error = result.estimate.iloc[-1] - truth[-1]
                setting = sample.__name__, effect.outcome, effect.predictor
                results.append((*setting, truth[-1], error, covered))
    frame = pd.DataFrame(
        results, columns=["rows", "outcome", "predictor", "truth", "bias", "coverage"]
    )
    return frame.groupby(["rows", "outcome", "predictor"], sort=False).mean()


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "effect_coverage", replicates=1500)
    parser.add_argument("--draws", type=int, default=4_000_000, help="latent draws for the truth")
    options = parser.parse_args(arguments)
    reporting.write_table(study(options.replicates, options.draws), options.out, "effect_coverage")
