"""The coverage of every interval, and the size and power of every test, on synthetic tables."""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from support import intervals, reporting, synthetic

import sgcjax
from sgcjax.core.normal import bivariate_cdf

# A result with one of these warnings has said that it cannot be trusted.
DISTRUST = {"few_rows", "test_unreliable", "replicates_singular"}
# Power is that against a null in which three estimates are wrong by this much over √rows.
SHIFT = 3.0


class Setting(NamedTuple):
    rows: int
    predictors: int
    sampling: str


SETTINGS = [
    Setting(100, 3, "complete"),
    Setting(100, 3, "survey"),
    Setting(100, 10, "gaps"),
    Setting(250, 10, "gaps"),
    Setting(250, 10, "survey"),
    Setting(250, 24, "complete"),
    Setting(500, 3, "gaps"),
    Setting(1000, 24, "survey"),
    Setting(2000, 10, "complete"),
    Setting(2000, 40, "gaps"),
]
# The bootstrap and multiple imputation refit many times, so they get few settings.
BOOTSTRAPPED = [SETTINGS[0], SETTINGS[6]]
IMPUTED = [SETTINGS[3], SETTINGS[6]]


def population(predictors: int) -> np.ndarray:
    """One common factor. Column 0 is continuous, 1 binary and 2 ordinal."""
    return synthetic.one_factor(np.resize([0.6, 0.5, 0.4, 0.3, 0.5], predictors + 1))


def unlike_units(r: jnp.ndarray) -> jnp.ndarray:
    return r[0, 1:] * 10.0 ** (np.arange(len(r) - 1) % 3)


ANALYSES = {
    "correlations": lambda m: m.correlation_tests(),
    "partial correlations": lambda m: m.partial_correlation(),
    "regression": lambda m: m.regress(0),
    "binary regression": lambda m: m.regress(1),
    "two outcomes": lambda m: m.regress([0, 1]),
    "marginal": lambda m: m.marginal(0, adjust=1),
    "eigenvalue": lambda m: m.pca(n_components=1),
    "component loadings": lambda m: m.pca(n_components=1).parts["loadings"],
    "pcr": lambda m: m.pcr(0, n_components=1).by_predictor,
    "factor loadings": lambda m: m.factor(1),
    "delta": lambda m: m.delta(unlike_units),
    "effect": lambda m: m.effect(2, 1, 0, 1, adjust=[]),
}
COMPARED = ("correlations", "regression")


@cache
def truths(predictors: int) -> dict[str, np.ndarray]:
    """Each analysis's true estimates, in the order of its `cov`."""
    truth = population(predictors)
    upper, precision = np.triu_indices(len(truth), 1), np.linalg.inv(truth)
    leading = np.abs(np.linalg.eigh(truth)[1][:, -1])
    values, vectors = np.linalg.eigh(truth[1:, 1:])
    edges = np.array([-np.inf, *synthetic.CUTOFFS["ordinal"], np.inf])
    below = np.asarray(bivariate_cdf(edges, synthetic.CUTOFFS["binary"][0], truth[1, 2]))
    margin = np.asarray(bivariate_cdf(edges, np.inf, 0.0))
    return {
        "correlations": truth[upper],
        "partial correlations": synthetic.partial_correlations(precision),
        "regression": -precision[0, 1:] / precision[0, 0],
        "binary regression": -np.delete(precision[1], 1) / precision[1, 1],
        "two outcomes": np.linalg.solve(truth[2:, 2:], truth[2:, :2]).T.ravel(),
        "marginal": (truth[0, 2:] - truth[0, 1] * truth[1, 2:]) / (1 - truth[1, 2:] ** 2),
        "component loadings": leading,
        "pcr": vectors[:, -1] * (vectors[:, -1] @ truth[1:, 0]) / values[-1],
        "factor loadings": np.append(0.6, truth[0, 1:] / 0.6),
        "delta": np.asarray(unlike_units(truth)),
        "eigenvalue": np.linalg.eigvalsh(truth)[-1:],
        "R²": np.array(1 - 1 / precision[0, 0]),
        "effect": np.diff((margin - below) / (1 - below[-1]) - below / below[-1]),
    }


def scored(name: str, result: sgcjax.Estimates, truth: np.ndarray, rows: int) -> dict[str, object]:
    """Whether a result's intervals cover, and whether its joint test rejects."""
    limits = result.conf_int()
    if limits["lower"].isna().any():
        return {"analysis": name, "withheld": 1.0}
    shift = SHIFT / np.sqrt(rows) * (np.arange(len(truth)) < 3)
    if name == "delta":
        shift *= 10.0 ** (np.arange(len(truth)) % 3)
    test = result.wald(value=truth)
    return {
        "analysis": name,
        "withheld": 0.0,
        "warned": float(any(note.code in DISTRUST for note in (*result.notes, *test.notes))),
        "coverage": intervals.covers(limits["lower"], limits["upper"], truth).mean(),
        "size": float(test.pvalue < 0.05),
        "power": float(result.wald(value=truth + shift).pvalue < 0.05),
    }


def replicates(setting: Setting, count: int, only: str | None) -> Iterator[dict[str, object]]:
    """The scores of each table, for every analysis or `only` for one of `ANALYSES`."""
    truth, earlier = truths(setting.predictors), []
    for seed in reporting.progress(range(count), str(setting)):
        rng = np.random.default_rng([seed, setting.rows, setting.predictors])
        rows, design = synthetic.sampled(
            population(setting.predictors), setting.rows, setting.sampling, rng
        )
        model = sgcjax.fit(rows, synthetic.kinds(rows.shape[1]), method="rank", **design)
        results = {
            name: analysis(model) for name, analysis in ANALYSES.items() if only in (None, name)
        }
        for name, result in results.items():
            yield scored(name, result, truth[name], setting.rows)
        # Each table is compared with the ones before it.
        for name, others in itertools.product(COMPARED, (1, 2)):
            if name in results and len(earlier) >= others and (others == 1 or name == "regression"):
                difference = sgcjax.compare(results[name], *(one[name] for one in earlier[:others]))
                null = np.zeros(others * len(truth[name]))
                yield scored(f"{name} of {others + 1} groups", difference, null, setting.rows)
        earlier = [results, *earlier[:1]]
        if only:
            continue
        limits = results["regression"].r2_conf_int()
        yield {"analysis": "R²", "coverage": intervals.covers(*limits, truth["R²"]).item()}
        yield {"analysis": "check", "size": float(bool(model.check(seed % 3).flagged))}
        if setting in BOOTSTRAPPED:
            result = model.bootstrap(ANALYSES["regression"], 100, seed=seed)
            yield scored("bootstrapped regression", result, truth["regression"], setting.rows)
        if setting in IMPUTED:
            types = synthetic.kinds(rows.shape[1])
            tables = sgcjax.fit(rows, types, method="likelihood").impute_draws(rows, 5, seed)
            result = sgcjax.pool(synthetic.fit(table).regress(0) for table in tables)
            yield scored("pooled regression", result, truth["regression"], setting.rows)


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "calibration", replicates=400)
    parser.add_argument(
        "--settings", type=int, nargs="+", default=range(len(SETTINGS)), help="numbered from 0"
    )
    parser.add_argument("--only", choices=list(ANALYSES), help="one analysis, and its comparisons")
    options = parser.parse_args(arguments)
    means = {}
    for setting in (SETTINGS[number] for number in options.settings):
        scores = pd.DataFrame(replicates(setting, options.replicates, options.only))
        means[setting] = scores.groupby("analysis", sort=False).mean()
        # The table is rewritten after each setting, since the whole study takes an hour.
        table = pd.concat(means, names=Setting._fields)
        reporting.write_table(table, options.out, "calibration")
