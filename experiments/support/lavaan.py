"""Running R's lavaan on a table. It needs `Rscript`, with lavaan and jsonlite."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sgcjax


def run(
    table: pd.DataFrame,
    models: list[str],
    *,
    moments: sgcjax.Model | None = None,
    nested: bool = False,
    calls: int = 0,
) -> Any:
    """Each model's WLSMV fit, by group if the table has a column of that name.

    Args:
        moments: a fit whose correlations and their covariance lavaan takes in place of its own.
        nested: test each model against the one before it.
        calls: time this many fits of the one model instead.
    """
    job: dict[str, object] = {"models": models, "nested": nested, "calls": calls}
    if moments is not None:
        job["correlation"] = moments.pairwise_correlation.to_numpy().tolist()
        job["covariance"] = moments.correlation_cov().to_numpy().tolist()
    return _call(table, job)


def solutions(matrix: np.ndarray, names: list[str], models: list[str]) -> Any:
    """Each model's standardized solution by unweighted least squares, if it has a proper one."""
    return _call(pd.DataFrame(matrix, columns=names), {"models": models, "unweighted": True})


def _call(table: pd.DataFrame, job: dict[str, object]) -> Any:
    if shutil.which("Rscript") is None:
        sys.exit("This study needs R's Rscript, with the packages lavaan and jsonlite.")
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"), index=False, na_rep="NA")
        Path(folder, "job.json").write_text(json.dumps(job))
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), folder]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def invariance_models(factors: dict[str, list[str]], n_cutoffs: int) -> list[str]:
    """Wu and Estabrook's four models for two groups, with every constraint written out."""
    items = [item for own in factors.values() for item in own]

    def model(step: int) -> str:
        def equal(label: str, since: int) -> str:
            return f"c({label}, {label})*" if step >= since else "c(NA, NA)*"

        def freed(value: int, free: bool) -> str:
            return f"c({value}, {'NA' if free else value})*"

        lines = []
        for number, (factor, own) in enumerate(factors.items()):
            lines += [f"{factor} =~ {equal(f'l_{item}', 2)}{item}" for item in own]
            lines += [f"{factor} ~~ {freed(1, step >= 2)}{factor}"]
            lines += [f"{factor} ~ {freed(0, step == 3)}1"]
            lines += [f"{factor} ~~ {other}" for other in list(factors)[:number]]
        for item in items:
            lines += [f"{item} | {equal(f't{k}_{item}', 1)}t{k}" for k in range(1, n_cutoffs + 1)]
            lines += [f"{item} ~*~ {freed(1, step >= 1)}{item}"]
            lines += [f"{item} ~ {freed(0, step in (1, 2))}1"]
        return "\n".join(lines)

    return [model(step) for step in range(4)]
