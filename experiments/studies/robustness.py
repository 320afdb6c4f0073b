"""When the method holds up: few rows, rare levels, a t copula, and gaps that depend on the data.

The outcome is binary, and its predictors are a skewed continuous column, a truncated one, an
ordinal and a binary. Pearson correlation and probit regression see the values as recorded.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from support import intervals, reporting, synthetic

import sgcjax

TYPES = ["binary", "continuous", "truncated", "ordinal", "binary"]
TRUTH = synthetic.one_factor([0.7, 0.7, 0.6, 0.6, 0.5])
BETA = synthetic.true_regression(TRUTH)[0]
UPPER = np.triu_indices(len(TRUTH), 1)


class Scenario(NamedTuple):
    name: str
    rows: int
    share: float = 0.3  # of 1s in each binary column
    df: float = np.inf  # of a t copula; infinity gives the Gaussian copula
    gaps: str = ""  # "", "completely" (at random) or "at random"


SCENARIOS = [
    *(Scenario(f"n = {rows:,}", rows) for rows in (100, 250, 500, 1000, 9000)),
    *(Scenario(f"{share:.0%} ones, n = 1,000", 1000, share) for share in (0.1, 0.05, 0.02, 0.01)),
    Scenario("1% ones, n = 9,000", 9000, 0.01),
    Scenario("t copula (4 df), n = 1,000", 1000, df=4),
    Scenario("t copula (4 df), 5% ones, n = 1,000", 1000, 0.05, df=4),
    Scenario("gaps completely at random, n = 1,000", 1000, gaps="completely"),
    Scenario("gaps at random, n = 1,000", 1000, gaps="at random"),
]


def draw(scenario: Scenario, rng: np.random.Generator) -> pd.DataFrame:
    latent = rng.multivariate_normal(np.zeros(len(TRUTH)), TRUTH, scenario.rows)
    if np.isfinite(scenario.df):
        scale = np.sqrt(rng.chisquare(scenario.df, (scenario.rows, 1)) / scenario.df)
        latent = special.ndtri(stats.t.cdf(latent / scale, scenario.df))
    y, x, dose, grade, flag = latent.T
    cutoff = special.ndtri(1 - scenario.share)
    columns = [y > cutoff, np.exp(x), np.expm1(dose.clip(0)), np.digitize(grade, [-0.5, 0.5, 1.2])]
    table = np.column_stack([*columns, flag > cutoff])
    if scenario.gaps:
        # Two columns lose 30% of their cells. "At random", most are lost where x is high.
        chance = special.ndtr(2 * x - 1.17) if scenario.gaps == "at random" else 0.3
        table[:, 2:4][np.reshape(chance, (-1, 1)) > rng.random((2, scenario.rows)).T] = np.nan
    return pd.DataFrame(table)


def probit(table: pd.DataFrame) -> np.ndarray:
    """Coefficients from the complete rows, standardized by the latent outcome's SD."""
    rows = table.dropna().to_numpy()
    sign = 2 * rows[:, 0] - 1
    design = np.column_stack([np.ones(len(rows)), np.nan_to_num(stats.zscore(rows[:, 1:]))])

    def loss(beta: np.ndarray) -> tuple[float, np.ndarray]:
        index = sign * (design @ beta)
        log_cdf = special.log_ndtr(index)
        gradient = -(sign * np.exp(-(index**2) / 2 - log_cdf)) @ design / (2 * np.pi) ** 0.5
        return -log_cdf.sum(), gradient

    beta = optimize.minimize(loss, np.zeros(design.shape[1]), jac=True).x
    return beta[1:] / np.sqrt(1 + np.var(design @ beta))


def errors(scenario: Scenario, seed: int) -> dict[str, np.ndarray]:
    """For one table, each method's errors, and which intervals cover the truth."""
    table = draw(scenario, np.random.default_rng([seed, scenario.rows]))
    model = sgcjax.fit(table, TYPES, method="rank")
    pairs, fitted = model.correlation_tests().tidy(), model.regress(0).tidy()
    scores = {
        "ρ ranks": pairs["estimate"].to_numpy() - TRUTH[UPPER],
        "ρ Pearson": table.corr().to_numpy()[UPPER] - TRUTH[UPPER],
        "β ranks": fitted["estimate"].to_numpy() - BETA,
        "β probit": probit(table) - BETA,
        "ρ coverage": intervals.covers(pairs["lower"], pairs["upper"], TRUTH[UPPER]),
        "β coverage": intervals.covers(fitted["lower"], fitted["upper"], BETA),
    }
    if scenario.gaps:
        likelihood = sgcjax.fit(table, TYPES, method="likelihood").correlation.to_numpy()
        scores["ρ likelihood"] = likelihood[UPPER] - TRUTH[UPPER]
    return scores


def summarize(scenario: Scenario, replicates: int) -> dict[str, object]:
    results = [
        errors(scenario, seed) for seed in reporting.progress(range(replicates), scenario.name)
    ]
    row: dict[str, object] = {"scenario": scenario.name}
    for name in results[0]:
        values = pd.DataFrame([result[name] for result in results])
        if "coverage" in name:
            row |= {name: values.mean().mean(), f"{name}, worst": values.mean().min()}
        else:
            row[f"{name}, worst bias"] = values.mean().abs().max()
            row[f"{name}, RMSE"] = (values**2).mean(axis=None) ** 0.5
    return row | {"β withheld": np.mean([np.isnan(result["β coverage"][0]) for result in results])}


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "robustness", replicates=400)
    parser.add_argument(
        "--only", default="", help="run the scenarios whose name contains this text"
    )
    options = parser.parse_args(arguments)
    rows = [summarize(one, options.replicates) for one in SCENARIOS if options.only in one.name]
    reporting.write_table(pd.DataFrame(rows), options.out, "robustness")
