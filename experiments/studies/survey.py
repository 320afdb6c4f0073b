"""Design-based standard errors: in simulation, and on NHANES beside a cluster jackknife."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from support import intervals, reporting, synthetic
from support.nhanes_variables import DESIGN, TYPES

import sgcjax

TRUTH = synthetic.one_factor([0.7, 0.7, 0.6, 0.6, 0.5])
KINDS = ["binary", "continuous", "truncated", "ordinal", "bounded"]
UPPER = np.triu_indices(len(TRUTH), 1)
# Each stratum has CLUSTERS clusters, from whose CANDIDATES people the sample is selected.
STRATA, CLUSTERS, CANDIDATES = 30, 3, 60
CLUSTER_VARIANCE = 0.2


def sample(rng: np.random.Generator) -> pd.DataFrame:
    """Clusters share a fifth of the latent variance, and selection depends on the data."""
    cluster = np.repeat(np.arange(STRATA * CLUSTERS), CANDIDATES)
    common, own = rng.multivariate_normal(np.zeros(len(TRUTH)), TRUTH, (2, len(cluster)))
    y, x, dose, grade, score = (
        CLUSTER_VARIANCE**0.5 * common[cluster] + (1 - CLUSTER_VARIANCE) ** 0.5 * own
    ).T
    columns = [y > 0.5, x, dose.clip(0), np.digitize(grade, [-0.5, 0.5]), score.clip(-0.8, 1)]
    chance = np.where((y > 0.5) & (x > 0), 0.8, 0.25)
    table = pd.DataFrame(np.column_stack(columns))
    table = table.assign(w=1 / chance, stratum=cluster // CLUSTERS, unit=cluster % CLUSTERS)
    return table[rng.random(len(table)) < chance]


def simulation(replicates: int) -> pd.DataFrame:
    designs = {
        "ignored": {},
        "weights only": {"weights": "w"},
        "whole design": {"weights": "w", "strata": "stratum", "clusters": "unit"},
    }
    truths = {"correlations": TRUTH[UPPER], "coefficients": synthetic.true_regression(TRUTH)[0]}
    scores = []
    for seed in reporting.progress(range(replicates), "Samples"):
        table = sample(np.random.default_rng(seed))
        for name, design in designs.items():
            model = sgcjax.fit(
                table, dict(enumerate(KINDS)), columns=range(len(KINDS)), method="rank", **design
            )
            results = model.correlation_tests().tidy(), model.regress(0).tidy()
            for (parameter, truth), tidy in zip(truths.items(), results, strict=True):
                covered = intervals.covers(tidy["lower"], tidy["upper"], truth)
                row = {"design": name, "parameter": parameter, "error": tidy["estimate"] - truth}
                scores.append(pd.DataFrame(row | {"covered": covered}).reset_index())
    means = pd.concat(scores).groupby(["design", "parameter", "index"]).mean()
    return (
        means.abs()
        .groupby(["design", "parameter"])
        .agg(
            worst_bias=("error", "max"),
            coverage=("covered", "mean"),
            least=("covered", "min"),
            most=("covered", "max"),
        )
        .reset_index()
    )


def jackknife(table: pd.DataFrame) -> pd.DataFrame:
    """The ratios of linearized standard errors to a delete-one-cluster jackknife's."""
    model = sgcjax.fit(table, TYPES, columns=list(TYPES), method="rank", **DESIGN)
    upper = np.triu_indices(len(TYPES), 1)
    weight, stratum, cluster = (table[name] for name in DESIGN.values())

    def estimates(weights: pd.Series) -> np.ndarray:
        matrix = sgcjax.fit(
            table[list(TYPES)], TYPES, weights=weights.to_numpy(), method="rank"
        ).correlation
        return np.append(synthetic.true_regression(matrix.to_numpy())[0], matrix.to_numpy()[upper])

    variance = 0
    for name in reporting.progress(stratum.unique(), "Strata"):
        units = cluster[stratum == name].unique()
        factors = [(cluster != unit) * len(units) / (len(units) - 1) for unit in units]
        values = [estimates(weight * factor.where(stratum == name, 1)) for factor in factors]
        variance += (len(units) - 1) * np.var(values, axis=0)
    ratios = (
        np.append(model.regress("mort5").se, model.correlation_se().to_numpy()[upper])
        / variance**0.5
    )
    parameter = np.where(np.arange(len(ratios)) < len(TYPES) - 1, "coefficients", "correlations")
    summary = pd.Series(ratios).groupby(parameter).agg(["count", "min", "median", "max"])
    return summary.reset_index(names="parameter")


def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "survey", replicates=1000)
    parser.add_argument("--data", type=Path, help="the NHANES cohort, for the jackknife")
    options = parser.parse_args(arguments)
    warnings.filterwarnings("ignore", ".*collinear", sgcjax.SGCWarning)
    reporting.write_table(simulation(options.replicates), options.out, "simulation")
    if options.data:
        reporting.write_table(jackknife(sgcjax.read(options.data)), options.out, "jackknife")
