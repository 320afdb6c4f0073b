"""Check a GPU's results against the CPU's for each estimator, and time both.

    python -m sgcjax.gpu_check

It needs only JAX, NumPy, SciPy, pandas and optax. The exit status is 0 if every result agrees, 1 if
one does not, and 2 if there is no GPU.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from sgcjax._errors import SGCWarning
from sgcjax.data.encode import encode
from sgcjax.data.simulation import simulate
from sgcjax.estimators.bayes.chains import Chains
from sgcjax.estimators.bayes.estimator import BayesEstimator
from sgcjax.estimators.bayes.problem import Problem
from sgcjax.estimators.methods import METHODS
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.model import Model, fit
from sgcjax.runtime.resources import Resources

_CUTOFFS = {
    "binary": [0.3],
    "continuous": [],
    "ordinal": [-0.9, 0.4, 1.1],
    "truncated": [-0.2],
    "capped": [0.8],
    "bounded": [-0.6, 0.9],
}
_TOLERANCE = 1e-6
_MISSING_SHARE = 0.05
_LATENT_ROWS = 200
_COMPARED_DRAWS = 3


class _Run(NamedTuple):
    results: np.ndarray
    first_seconds: float
    repeated_seconds: float


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m sgcjax.gpu_check", description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--columns", type=int, default=24)
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--platform", default="gpu", help="the JAX platform to check")
    options = parser.parse_args(arguments)
    if options.rows < 100 or options.columns < 3:
        parser.error("The table needs at least 100 rows and 3 columns.")
    try:
        cpu, other = (jax.local_devices(backend=name)[0] for name in ("cpu", options.platform))
    except RuntimeError as error:
        advice = 'For an NVIDIA GPU, install JAX with pip install "jax[cuda13]" or "jax[cuda12]".'
        print(
            f"JAX needs both a CPU and a {options.platform} device. {error}\n{advice}",
            file=sys.stderr,
        )
        return 2

    table, types = _table(options.rows, options.columns)
    print(f"JAX {jax.__version__}, {other.device_kind}, {len(table):,} rows × {len(types)} columns")
    rows = {}
    for method in options.methods:
        for name, covariates in ((method, None), (f"{method}, with a covariate", ["group"])):
            job = partial(_results, table, types, method, covariates)
            rows[name] = _compared(_timed(job, cpu), _timed(job, other))
    report = pd.DataFrame.from_dict(rows, orient="index")
    print(report.to_string(float_format="{:.3g}".format))
    if not report["agrees"].all():
        print(f"Times are in seconds. The check FAILED: results must agree to {_TOLERANCE:g}.")
        return 1
    print(f"Times are in seconds. Every result agrees to {_TOLERANCE:g}.")
    return 0


def _table(n_rows: int, n_columns: int) -> tuple[pd.DataFrame, dict[str, str]]:
    """Columns of every type, with gaps, and with correlations that need every route to a root."""
    kinds = list(_CUTOFFS)
    types = {f"x{index}": kinds[index % len(kinds)] for index in range(n_columns)}
    loadings = np.linspace(0.3, 0.7, n_columns)
    loadings[:3] = 0.8, 0.97, 0.97
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    table = simulate(correlation, types, [_CUTOFFS[kind] for kind in types.values()], n_rows)
    rng = np.random.default_rng(1)
    table = table.mask(rng.random(table.shape) < _MISSING_SHARE)
    return table.assign(group=rng.choice(["a", "b"], n_rows)), types


def _results(
    table: pd.DataFrame, types: dict[str, str], method: str, covariates: list[str] | None
) -> np.ndarray:
    """The correlations, a regression with its errors and some latent values, as one vector."""
    if method == BayesEstimator.name:
        model = _first_sweeps(table, types, covariates)
    else:
        model = fit(table, types, columns=list(types), method=method, covariates=covariates)
    regression, latent = model.regress("x0"), model.latent(table[:_LATENT_ROWS])
    parts = [model.correlation, regression.coef, regression.se, latent]
    return np.concatenate([np.ravel(part) for part in parts])


def _first_sweeps(
    table: pd.DataFrame, types: dict[str, str], covariates: list[str] | None
) -> Model:
    """A model whose draws are the first few of each chain, from fixed random numbers.

    A difference in rounding about doubles with each sweep, so whole fits would agree only to Monte
    Carlo error. Judging their convergence would also need ArviZ.
    """
    estimator, size = BayesEstimator(), len(types)
    encoded = encode(table, types, columns=list(types), covariates=covariates)
    ranks = RankStatistics(encoded, Resources())
    seeds = np.arange(2 * estimator.chains, dtype=np.uint32).reshape(-1, 2)
    problem = Problem.of(encoded, estimator.prior_rows, estimator.floor)
    chains = Chains(problem, seeds, ranks.resources)
    draws = chains.draw(_COMPARED_DRAWS, 1, "Sampling")
    return Model(estimator.assemble(ranks, draws, np.ones(size, bool), chains.sweeps))


def _timed(job: Callable[[], np.ndarray], device: jax.Device) -> _Run:
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        with jax.default_device(device), warnings.catch_warnings():
            warnings.simplefilter("ignore", SGCWarning)
            results = job()
        seconds.append(time.perf_counter() - start)
    return _Run(results, *seconds)


def _compared(on_cpu: _Run, on_device: _Run) -> dict[str, float | bool]:
    # A result that both withhold agrees. One that only one of them withholds does not.
    withheld = np.isnan(on_cpu.results) & np.isnan(on_device.results)
    difference = np.abs(on_cpu.results - on_device.results)[~withheld].max()
    return {
        "largest difference": difference,
        "agrees": bool(difference <= _TOLERANCE),
        "CPU first": on_cpu.first_seconds,
        "CPU repeated": on_cpu.repeated_seconds,
        "device first": on_device.first_seconds,
        "device repeated": on_device.repeated_seconds,
    }


if __name__ == "__main__":
    sys.exit(main())
