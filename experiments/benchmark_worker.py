"""Time one job on one table in this process, for benchmark.py, and print the result as JSON.

python experiments/benchmark_worker.py JOB FOLDER CALLS
"""

import itertools
import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

# Timed before anything else can import their dependencies.
_START = time.perf_counter()
import jax  # noqa: E402
import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

IMPORT_SECONDS = time.perf_counter() - _START


def peak_memory() -> float:
    """In GB, on Linux. Unlike `ru_maxrss`, this does not count the parent process."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) * 1024e-9 for line in lines if "VmHWM" in line), np.nan)


def scipy_loop(table: Any, types: list[str]) -> None:
    from scipy.stats import kendalltau

    for x, y in itertools.combinations(table.to_numpy(float).T.copy(), 2):
        both = ~(np.isnan(x) | np.isnan(y))
        kendalltau(x[both], y[both])


def fit(table: Any, types: list[str]) -> Any:
    import sgcjax

    weights = "weight" if "weight" in table else None
    return sgcjax.fit(table, types, weights=weights)


def analyses(table: Any, types: list[str]) -> dict[str, float]:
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


def many_tables(table: Any, types: list[str]) -> dict[str, float]:
    """Kernels compiled and peak memory, while fitting tables of differing rows, gaps and levels."""
    import sgcjax

    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    rng, found = np.random.default_rng(0), {}
    for number in range(1, 201):
        z = rng.normal(size=(rng.integers(100, 5000), 8))
        z += z[:, :1] * rng.uniform(0, 1.2, 8)
        z[:, 2:] = np.round(z[:, 2:] * rng.uniform(0.3, 5, 6))
        z[rng.random(z.shape) < rng.uniform(0, 0.3)] = np.nan
        sgcjax.fit(z).regress(0).summary()
        if number % 50 == 0:
            found[f"kernels after {number}"] = sum("backend_compile" in name for name in events)
            found[f"GB after {number}"] = peak_memory()
    return found


JOBS: dict[str, Callable[[Any, list[str]], Any]] = {
    "scipy": scipy_loop,
    "correlation": lambda table, types: fit(table, types).correlation,
    "regression": lambda table, types: fit(table, types).regress(table.columns[0]).summary(),
}
REPORTS = {"analyses": analyses, "many tables": many_tables}


def timed(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def main(job: str, folder: Path, calls: int) -> dict[str, float]:
    if job == "import":
        return {"first": IMPORT_SECONDS, "repeated": IMPORT_SECONDS, "GB": peak_memory()}
    if job == "scipy":
        __import__("scipy.stats")
    warnings.simplefilter("ignore")
    table, types = pd.read_pickle(folder / "table.pickle")
    if job in REPORTS:
        return REPORTS[job](table, types)
    # The first call includes importing sgcjax itself.
    first, *rest = (timed(lambda: JOBS[job](table, types)) for _ in range(calls))
    return {"first": first, "repeated": float(np.median(rest or first)), "GB": peak_memory()}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))))
