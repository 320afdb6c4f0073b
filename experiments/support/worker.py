"""Run one job on one table for timing.py, and print its times and peak memory as JSON.

    python experiments/support/worker.py JOB FOLDER CALLS

This file also runs in other tools' environments, so it imports JAX and sgcjax only for the jobs
that use them, and it passes tables as plain arrays, which every version of NumPy can read.
"""

import importlib
import itertools
import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

# The "import" job measures from here, before anything can have imported NumPy or pandas.
_START = time.perf_counter()
import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

# The exit status when a job's package is missing. latentcor.R uses it too.
NOT_INSTALLED = 3


def save_table(folder: Path, table: pd.DataFrame, types: list[str]) -> None:
    columns = [column.to_numpy() for _, column in table.items()]
    np.savez(folder / "table.npz", *columns, names=list(table.columns), types=types)


def load_table(folder: Path) -> tuple[pd.DataFrame, list[str]]:
    with np.load(folder / "table.npz") as saved:
        columns = {name: saved[f"arr_{j}"] for j, name in enumerate(saved["names"].tolist())}
        return pd.DataFrame(columns, copy=False), saved["types"].tolist()


def peak_memory() -> float:
    """The most memory that this process has held, in GB. It is NaN except on Linux and macOS."""
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-9
    # On Linux, `ru_maxrss` would count the memory of the parent process.
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) * 1024e-9 for line in lines if "VmHWM" in line), np.nan)


def timed(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def scipy_loop(table: pd.DataFrame, types: list[str]) -> None:
    from scipy.stats import kendalltau

    for x, y in itertools.combinations(table.to_numpy(float).T.copy(), 2):
        both = ~(np.isnan(x) | np.isnan(y))
        kendalltau(x[both], y[both])


def fit(table: pd.DataFrame, types: list[str]) -> Any:
    import sgcjax

    weights = "weight" if "weight" in table else None
    return sgcjax.fit(table, types, weights=weights, method="rank")


def survival(table: pd.DataFrame, types: list[str]) -> None:
    """The regression of NHANES's follow-up time. The table has the columns that this needs."""
    import sgcjax

    design = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": "SDMVPSU"}
    covariates = {"age": "linear", "sex": "categorical", "wave": "categorical"}
    kinds = {name: kind for name, kind in zip(table.columns, types, strict=True) if kind}
    model = sgcjax.fit(
        table,
        kinds,
        covariates=covariates,
        censored={"followup_months": "died"},
        method="rank",
        **design,
    )
    model.regress("followup_months").summary()


def analyses(table: pd.DataFrame, types: list[str]) -> dict[str, float]:
    """The time of each analysis when repeated on one model."""
    model, (outcome, *predictors) = fit(table, types), table.columns
    calls = {
        "fit": lambda: fit(table, types),
        "correlation_tests": lambda: model.correlation_tests().tidy(),
        "regress": lambda: model.regress(outcome).summary(),
        "regress, three outcomes": lambda: model.regress(list(table.columns[:3])).wald(),
        "marginal": lambda: model.marginal(outcome, adjust=predictors[:2]).tidy(),
        "pca, 7 components": lambda: model.pca(predictors, 7).loadings_se,
        "pca, all components": lambda: model.pca(predictors).loadings_se,
        "pcr": lambda: model.pcr(outcome).summary(),
        "partial_correlation": lambda: model.partial_correlation().tidy(),
        "delta": lambda: model.delta(lambda r: r[0, 1] * r[1, 2]).se,
    }
    return {name: min(timed(call) for _ in range(4)) for name, call in calls.items()}


def many_tables(table: pd.DataFrame, types: list[str]) -> dict[str, float]:
    """Kernels compiled and peak memory, while fitting tables of differing rows, gaps and levels."""
    import jax

    import sgcjax

    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    rng, figures = np.random.default_rng(0), {}
    for number in range(1, 201):
        z = rng.normal(size=(rng.integers(100, 5000), 8))
        z += z[:, :1] * rng.uniform(0, 1.2, 8)
        z[:, 2:] = np.round(z[:, 2:] * rng.uniform(0.3, 5, 6))
        z[rng.random(z.shape) < rng.uniform(0, 0.3)] = np.nan
        sgcjax.fit(z, method="rank").regress(0).summary()
        if number % 50 == 0:
            figures[f"kernels after {number}"] = sum("backend_compile" in name for name in events)
            figures[f"GB after {number}"] = peak_memory()
    return figures


def regression(table: pd.DataFrame, types: list[str]) -> None:
    fit(table, types).regress(table.columns[0]).summary()


def likelihood_regression(table: pd.DataFrame, types: list[str]) -> None:
    import sgcjax

    sgcjax.fit(table, types, method="likelihood").regress(table.columns[0]).summary()


def fetched(table: pd.DataFrame, types: list[str]) -> dict[str, float]:
    """How much of the kernels' results a fit and a regression bring to the host."""
    from unittest import mock

    from sgcjax.runtime import kernels

    sizes, to_host = [], kernels._to_host

    def counted(array: Any) -> np.ndarray:
        sizes.append(array.nbytes)
        return to_host(array)

    with mock.patch.object(kernels, "_to_host", counted):
        regression(table, types)
    return {"MB fetched": sum(sizes) / 1e6, "arrays fetched": len(sizes)}


def host_share(table: pd.DataFrame, types: list[str]) -> dict[str, float]:
    """The calling thread's share of a fit and a regression, on the plan for an accelerator.

    That thread does all of the host's work, and kernels run on others. Encoding the table is left
    out, and the second call is timed, so that compiling is too.
    """
    from unittest import mock

    import sgcjax
    from sgcjax.data.encode import encode
    from sgcjax.estimators.rank import RankEstimator
    from sgcjax.runtime.resources import Resources

    encoded = encode(table, types)
    with mock.patch.object(Resources, "accelerated", True):
        for _ in range(2):
            start, own = time.perf_counter(), time.thread_time()
            fitted = RankEstimator().fit(encoded, Resources())
            RankEstimator().notes(fitted)
            sgcjax.Model(fitted).regress(table.columns[0]).summary()
            seconds, host = time.perf_counter() - start, time.thread_time() - own
            del fitted
    return {"seconds": seconds, "host seconds": host, "host share": host / seconds}


def resampled(table: pd.DataFrame) -> np.ndarray:
    """1,000 tables of rows drawn from this one with replacement."""
    return table.to_numpy(float)[
        np.random.default_rng(0).integers(len(table), size=(1000, len(table)))
    ]


def loop_over_fit(table: pd.DataFrame, types: list[str]) -> None:
    import sgcjax

    for x in resampled(table):
        sgcjax.fit(x, types, method="rank")


def vmapped_tables(table: pd.DataFrame, types: list[str]) -> None:
    import jax

    from sgcjax.core import latent_correlation

    levels = max(table.nunique()[np.equal(types, "ordinal")], default=2)
    with jax.enable_x64():
        each = jax.vmap(partial(latent_correlation, kinds=tuple(types), max_levels=levels))
        each(resampled(table)).block_until_ready()


def impute_sgcjax(method: str, table: pd.DataFrame, types: list[str]) -> np.ndarray:
    import sgcjax

    values = table.to_numpy(float)
    return sgcjax.fit(values, types, method=method).impute(values).to_numpy()


def impute_gcimpute(table: pd.DataFrame, types: list[str]) -> np.ndarray:
    from gcimpute.gaussian_copula import GaussianCopula

    return GaussianCopula().fit_transform(
        table.to_numpy(float, copy=True),
        continuous=[j for j, kind in enumerate(types) if kind == "continuous"],
        ordinal=[j for j, kind in enumerate(types) if kind != "continuous"],
    )


def impute_iteratively(table: pd.DataFrame, types: list[str]) -> np.ndarray:
    from sklearn.impute import IterativeImputer

    # IterativeImputer treats every column as continuous, so levels are rounded into their range.
    values = table.to_numpy(float)
    filled = IterativeImputer(random_state=0, keep_empty_features=True).fit_transform(values)
    levels = np.clip(filled.round(), np.nanmin(values, axis=0), np.nanmax(values, axis=0))
    return np.where(np.array(types) == "continuous", filled, levels)


class Job(NamedTuple):
    """A function of a table and its types, and a module to import before the clock starts.

    For sgcjax that module is JAX, so a first call includes importing sgcjax itself.
    """

    run: Callable[[pd.DataFrame, list[str]], Any]
    module: str = "jax"


# The completed table of an imputer is written to filled.npy.
IMPUTERS = {
    "sgcjax likelihood": Job(partial(impute_sgcjax, "likelihood")),
    "sgcjax rank": Job(partial(impute_sgcjax, "rank")),
    "gcimpute": Job(impute_gcimpute, "gcimpute.gaussian_copula"),
    "IterativeImputer": Job(impute_iteratively, "sklearn.experimental.enable_iterative_imputer"),
}
JOBS = IMPUTERS | {
    "scipy": Job(scipy_loop, "scipy.stats"),
    "correlation": Job(lambda table, types: fit(table, types).correlation),
    "survival": Job(survival),
    "regression": Job(regression),
    "likelihood regression": Job(likelihood_regression),
    "errors": Job(lambda table, types: fit(table, types).correlation_se()),
    "covariance": Job(lambda table, types: fit(table, types).correlation_cov()),
    "loop over fit": Job(loop_over_fit),
    "vmapped tables": Job(vmapped_tables),
}
# These jobs take their own measurements.
PROFILES = {
    "analyses": analyses,
    "many tables": many_tables,
    "fetched": fetched,
    "host share": host_share,
}


def main(name: str, folder: Path, calls: int) -> dict[str, float]:
    if name == "import":
        importlib.import_module("jax")
        elapsed = time.perf_counter() - _START
        return {"first": elapsed, "repeated": elapsed, "GB": peak_memory()}
    warnings.simplefilter("ignore")
    table, types = load_table(folder)
    if name in PROFILES:
        return PROFILES[name](table, types)
    job = JOBS[name]
    try:
        importlib.import_module(job.module)
    except ModuleNotFoundError:
        sys.exit(NOT_INSTALLED)

    seconds = []
    for _ in range(calls):
        result = None  # The last call's result must not add to this call's peak memory.
        start = time.perf_counter()
        result = job.run(table, types)
        seconds.append(time.perf_counter() - start)
    if name in IMPUTERS:
        np.save(folder / "filled.npy", result)
    repeated = float(np.median(seconds[1:] or seconds))
    return {"first": seconds[0], "repeated": repeated, "GB": peak_memory()}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))))
