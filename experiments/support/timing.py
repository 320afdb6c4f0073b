"""Time a job in a fresh process, where nothing has been imported or compiled yet.

The job's table is passed through a folder. The process, which is worker.py or latentcor.R, prints
its measurements as one line of JSON.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from support import worker

_LATENTCOR_SCRIPT = Path(__file__).with_name("latentcor.R")
_LATENTCOR_TYPES = {"binary": "bin", "ordinal": "ter", "truncated": "tru", "continuous": "con"}


def measure(
    job: str, folder: Path, calls: int, *, python: str = sys.executable, cached: bool = False
) -> dict[str, float]:
    """Run a job of worker.py on the table that `worker.save_table` put in `folder`.

    The result is empty if `python`, or a package that the job needs, is not installed. With
    `cached`, an earlier process fills a compilation cache for the one that is measured.
    """
    command, settings = [python, worker.__file__, job, str(folder), str(calls)], {}
    if cached:
        settings["JAX_COMPILATION_CACHE_DIR"] = str(cache := folder / f"{job} cache")
        settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        if not cache.exists():
            _run(command, settings)
    return _run(command, settings)


def measure_latentcor(rscript: str, folder: Path, calls: int) -> dict[str, float]:
    """The same as `measure`, for R's latentcor."""
    table, types = worker.load_table(folder)
    # latentcor has no type for more than three levels, and needs codes that start at 0.
    many_levels = (np.array(types) == "ordinal") & (table.nunique() > 3)
    r_types = np.where(many_levels, "con", [_LATENTCOR_TYPES[kind] for kind in types])
    (table - table.min()).to_csv(folder / "table.csv", index=False)
    (folder / "types.txt").write_text("\n".join(r_types) + "\n")
    return _run([rscript, str(_LATENTCOR_SCRIPT), str(folder), str(calls)], {})


def _run(command: list[str], jax_settings: dict[str, str]) -> dict[str, float]:
    if shutil.which(command[0]) is None:
        return {}
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    done = subprocess.run(
        command, env=environment | jax_settings, stdout=subprocess.PIPE, text=True
    )
    if done.returncode == worker.NOT_INSTALLED:
        return {}
    done.check_returncode()
    return json.loads(done.stdout.splitlines()[-1])
