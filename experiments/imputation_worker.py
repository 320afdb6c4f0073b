"""Time one imputer in this process, for imputation.py. It runs in a peer's environment too.

    python experiments/imputation_worker.py TOOL FOLDER CALLS

FOLDER holds task.npz. The completed table and the timings are written beside it.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

NOT_INSTALLED = 3
Imputer = Callable[[np.ndarray, list[str]], np.ndarray]


def load(tool: str) -> Imputer:
    """Import a tool. Like JAX's, a peer's import is not timed, but sgcjax's own modules are."""
    if tool == "gcimpute":
        from gcimpute.gaussian_copula import GaussianCopula

        return lambda table, types: GaussianCopula().fit_transform(
            table,
            continuous=[j for j, kind in enumerate(types) if kind == "continuous"],
            ordinal=[j for j, kind in enumerate(types) if kind != "continuous"],
        )
    if tool == "IterativeImputer":
        from sklearn.experimental import enable_iterative_imputer  # noqa: F401
        from sklearn.impute import IterativeImputer

        def iterative(table: np.ndarray, types: list[str]) -> np.ndarray:
            # It treats every column as a number, so its levels are rounded into range.
            filled = IterativeImputer(random_state=0).fit_transform(table)
            levels = np.clip(filled.round(), np.nanmin(table, axis=0), np.nanmax(table, axis=0))
            return np.where(np.array(types) == "continuous", filled, levels)

        return iterative
    import jax  # noqa: F401

    import sgcjax

    method = tool.removeprefix("sgcjax ")
    return lambda table, types: sgcjax.fit(table, types, method=method).impute(table).to_numpy()


def main(tool: str, folder: Path, calls: int) -> None:
    try:
        imputer = load(tool)
    except ModuleNotFoundError:
        sys.exit(NOT_INSTALLED)
    task, seconds = np.load(folder / "task.npz"), []
    for _ in range(calls):
        table, types = task["table"], task["types"].tolist()
        start = time.perf_counter()
        filled = imputer(table, types)
        seconds.append(time.perf_counter() - start)
    # Linux counts in kibibytes, and macOS in bytes.
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    np.save(folder / "filled.npy", filled)
    (folder / "timing.json").write_text(json.dumps({"seconds": seconds, "peak": peak}))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
