"""The coverage of intervals and the size of tests for structural models, on synthetic items."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from support import intervals, reporting, scales, synthetic

import sgcjax

# This fixes a path and a loading at their true values, in the units of markers that load 0.8.
RESTRICTED = scales.MEDIATION.replace("c*f1", "0.2*f1").replace("x3 +", "0.75*x3 +")
_PATHS = {("f2", "f1"): 0.5, ("f3", "f1"): 0.2, ("f3", "f2"): 0.4, ("indirect", "a*b"): 0.2}
_RARE = [0.5, 1.3, 2.0]
Row = dict[str, float]


def covered(result: sgcjax.Estimates, truth: np.ndarray) -> np.ndarray:
    return intervals.covers(*result.conf_int().to_numpy().T, truth)


def rejected(pvalue: float) -> float:
    return np.nan if np.isnan(pvalue) else float(pvalue < 0.05)


def structural(models: list[sgcjax.Model]) -> Row:
    """One model's results, or those pooled over several."""
    wide, narrow = (
        sgcjax.pool([each.sem(syntax) for each in models]) if models[1:] else models[0].sem(syntax)
        for syntax in (scales.MEDIATION, RESTRICTED)
    )
    loadings = dict(zip(scales.ITEMS, scales.LOADINGS.sum(axis=1), strict=True))
    table = wide.tidy()
    truth = [
        loadings[rhs] if op == "=~" else _PATHS.get((lhs, rhs), np.nan)
        for lhs, op, rhs in wide.estimate.index
    ]
    inside = pd.Series(covered(wide, np.array(truth))).groupby(table["op"]).mean()
    return {
        "cover loadings": inside["=~"],
        "cover paths": inside["~"],
        "cover indirect": inside[":="],
        "reject fit": rejected(wide.fit_measures["pvalue.scaled"]),
        "reject nested": rejected(narrow.difference_test(wide).pvalue),
        "withheld": float(table["se"].isna().any()),
    }


def plain(rng: np.random.Generator, n: int) -> Row:
    return structural(
        [sgcjax.fit(scales.observe(scales.responses(rng, n)), scales.MIXED, method="rank")]
    )


def rare_levels(rng: np.random.Generator, n: int) -> Row:
    return structural([sgcjax.fit(scales.observe(scales.responses(rng, n), _RARE), method="rank")])


def with_gaps(rng: np.random.Generator, n: int) -> pd.DataFrame:
    table = scales.observe(scales.responses(rng, n))
    return table.mask(rng.random(table.shape) < 0.2)


def gaps(rng: np.random.Generator, n: int) -> Row:
    return structural([sgcjax.fit(with_gaps(rng, n), scales.MIXED, method="rank")])


def imputed(rng: np.random.Generator, n: int) -> Row:
    table = with_gaps(rng, n)
    draws = sgcjax.fit(table, scales.MIXED, method="likelihood").impute_draws(table, 5, rng)
    return structural([sgcjax.fit(each, scales.MIXED, method="rank") for each in draws])


def survey(rng: np.random.Generator, n: int) -> Row:
    """Clusters of ten rows, which share a fifth of their variance, and unequal weights."""
    clusters = np.arange(n) // 10
    shared = scales.responses(rng, clusters[-1] + 1)[clusters]
    table = scales.observe(np.sqrt(0.2) * shared + np.sqrt(0.8) * scales.responses(rng, n))
    weights = rng.uniform(0.5, 2, n)
    return structural(
        [sgcjax.fit(table, scales.MIXED, weights=weights, clusters=clusters, method="rank")]
    )


def invariance(rng: np.random.Generator, n: int) -> Row:
    """`n` is the size of each of two groups."""
    table, groups = scales.two_groups(rng, n)
    result = sgcjax.fit(table, scales.MIXED, method="rank").invariance(scales.SYNTAX, groups)
    pvalues = result.tests["pvalue_diff"].fillna({"configural": result.tests["pvalue"].iloc[0]})
    return {
        "cover means": covered(result, scales.MEANS).mean(),
        **{f"reject {step}": rejected(pvalue) for step, pvalue in pvalues.items()},
        "withheld": float(pvalues.isna().any()),
    }


@cache
def true_reliability() -> np.ndarray:
    """Of the first six items, as one factor. The sum's is the correlation of two parallel tests."""
    rng, loadings = np.random.default_rng(0), scales.LOADINGS.sum(axis=1)
    common = rng.normal(size=(2_000_000, 1)) * loadings
    sums = [
        scales.observe(common + rng.normal(size=common.shape) * np.sqrt(1 - loadings**2))
        .iloc[:, :6]
        .sum(axis=1)
        for _ in range(2)
    ]
    total = synthetic.one_factor(loadings[:6]).sum()
    return np.array([1.2 * (1 - 6 / total), loadings[:6].sum() ** 2 / total, sums[0].corr(sums[1])])


def reliability(rng: np.random.Generator, n: int) -> Row:
    loadings = scales.LOADINGS.sum(axis=1)
    latent = rng.multivariate_normal(np.zeros(12), synthetic.one_factor(loadings), n)
    model = sgcjax.fit(
        scales.observe(latent), scales.MIXED, columns=scales.ITEMS[:6], method="rank"
    )
    inside = covered(model.reliability(), true_reliability())
    cutoffs = np.concatenate(list(synthetic.CUTOFFS.values()))
    names = ["cover alpha", "cover omega", "cover sum score"]
    return dict(zip(names, inside, strict=True)) | {
        "cover cutoffs": covered(model.cutoff_tests(), cutoffs).mean()
    }


def clustered_parallel(rng: np.random.Generator, n: int) -> Row:
    """Unrelated items, in clusters of twenty rows that share half of their variance."""
    clusters = np.arange(n) // 20
    latent = rng.normal(size=(clusters[-1] + 1, 12))[clusters] + rng.normal(size=(n, 12))
    model = sgcjax.fit(
        scales.observe(latent / np.sqrt(2), scales.LIKERT), clusters=clusters, method="rank"
    )
    return {"finds 0 of 0": model.n_factors(replicates=40).suggested == 0}


def parallel(rng: np.random.Generator, n: int) -> Row:
    three, none = (
        sgcjax.fit(scales.observe(latent), scales.MIXED, method="rank")
        .n_factors(replicates=40)
        .suggested
        for latent in (scales.responses(rng, n), rng.normal(size=(n, 12)))
    )
    return {"finds 3 of 3": three == 3, "too few": three < 3, "finds 0 of 0": none == 0}


SETTINGS: dict[str, Callable[[np.random.Generator, int], Row]] = {
    each.__name__: each
    for each in (
        *(plain, rare_levels, gaps, imputed, survey),
        *(invariance, reliability, parallel, clustered_parallel),
    )
}


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "scale_coverage", replicates=500)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=["plain"])
    parser.add_argument("--rows", type=int, nargs="+", default=[250, 1000], help="the sizes to try")
    options = parser.parse_args(arguments)
    for name in options.settings:
        means = {
            n: pd.DataFrame(
                SETTINGS[name](np.random.default_rng([n, seed]), n)
                for seed in reporting.progress(range(options.replicates), name)
            ).mean()
            for n in options.rows
        }
        reporting.write_table(pd.DataFrame(means).T.rename_axis("rows"), options.out, name)
