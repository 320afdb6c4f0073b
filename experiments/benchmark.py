"""Time and peak memory beside the peers, each in a fresh process. Run it on a quiet machine.

The SciPy loop is `scipy.stats.kendalltau` over all pairs. R's latentcor needs `--rscript`, or an
Rscript on the path. A peer that is not installed is reported as such.
"""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import studies
from nhanes import DESIGN, TYPES

import sgcjax

HERE = Path(__file__).parent
CUTOFFS = {"binary": [0.3], "ordinal": [-0.5, 0.6], "truncated": [-0.2], "continuous": []}
R_TYPES = {"binary": "bin", "ordinal": "ter", "truncated": "tru", "continuous": "con"}


class Target(NamedTuple):
    """A job's time on a table, in a "first", "repeated" or "cached" call, over a peer's."""

    table: str
    job: str
    call: str
    peer: str
    ratio: float


TARGETS = [
    Target("nhanes", "regression", "repeated", "scipy", 0.33),
    Target("nhanes", "regression", "first", "scipy", 2),
    Target("nhanes", "regression", "first", "latentcor", 1),
    Target("nhanes", "regression", "cached", "scipy", 1),
    Target("weighted nhanes", "correlation", "repeated", "unweighted", 2),
    Target("9000x62", "correlation", "repeated", "latentcor", 0.33),
    Target("500x500", "correlation", "repeated", "latentcor", 0.33),
    Target("500x1000", "correlation", "first", "scipy", 0.1),
    Target("1000000x20", "regression", "first", "scipy", 1),
    Target("200x8", "regression", "first", "import", 4),
]
GROWTH = {"rows": [f"{n}x12" for n in (3000, 10**4, 30000, 10**5, 300000, 10**6)]}
GROWTH["pairs"] = [f"9000x{p}" for p in (16, 32, 64, 128, 256)]


def synthetic(name: str) -> tuple[pd.DataFrame, list[str]]:
    """`ROWSxCOLUMNS` from three factors, in equal parts of each type; no ordinals if wide."""
    rows, size = map(int, name.split("x"))
    kinds = [kind for kind in CUTOFFS if rows > size or kind != "ordinal"]
    types = [kinds[place * len(kinds) // size] for place in range(size)]
    loadings = np.random.default_rng(0).uniform(-0.5, 0.5, (size, 3))
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1)
    return sgcjax.simulate(correlation, types, [CUTOFFS[kind] for kind in types], rows), types


class Bench:
    def __init__(self, scratch: Path, data: Path | None, rscript: str) -> None:
        self.scratch, self.data, self.rscript = scratch, data, rscript
        self.measure = cache(self._measure)

    def _folder(self, name: str, *, for_r: bool) -> Path:
        folder = self.scratch / name
        if not folder.exists():
            folder.mkdir()
            if "nhanes" in name:
                cohort = pd.read_csv(self.data)
                table, types = cohort[list(TYPES)], list(TYPES.values())
                if "weighted" in name:
                    table = table.assign(weight=cohort[DESIGN["weights"]])
            else:
                table, types = synthetic(name)
            pd.to_pickle((table, types), folder / "table.pickle")
        if for_r:
            table, types = pd.read_pickle(folder / "table.pickle")
            # latentcor has no type for more than three levels, and needs codes from 0.
            long = (np.array(types) == "ordinal") & (table.nunique() > 3)
            (table - table.min()).to_csv(folder / "table.csv", index=False)
            kinds = np.where(long, "con", [R_TYPES[kind] for kind in types])
            (folder / "types.txt").write_text("\n".join(kinds) + "\n")
        return folder

    def _measure(self, table: str, job: str, calls: int, cached: bool = False) -> dict[str, float]:
        """The worker's figures, or none if the peer is not installed."""
        folder = self._folder(table, for_r=job == "latentcor")
        command = [sys.executable, str(HERE / "benchmark_worker.py"), job]
        if job == "latentcor":
            if not shutil.which(self.rscript):
                return {}
            command = [self.rscript, str(HERE / "latentcor.R")]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
        if cached:
            environment["JAX_COMPILATION_CACHE_DIR"] = str(folder / "cache")
            environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        for _ in range(1 + cached):
            done = subprocess.run(
                [*command, str(folder), str(calls)],
                env=environment,
                stdout=subprocess.PIPE,
                text=True,
            )
        if job == "latentcor" and done.returncode == 3:
            return {}
        done.check_returncode()
        return json.loads(done.stdout.splitlines()[-1])

    def row(self, target: Target) -> dict[str, object]:
        calls = 6 if target.call == "repeated" or "nhanes" in target.table else 1
        ours = self.measure(target.table, target.job, calls, target.call == "cached")
        if target.peer == "unweighted":
            peer = self.measure("nhanes", target.job, calls, False)
        else:
            peer = self.measure(target.table, target.peer, min(calls, 4), False)
        seconds = ours["repeated" if target.call == "repeated" else "first"]
        row = target._asdict() | {"seconds": seconds, "GB": ours["GB"]}
        row["target"] = row.pop("ratio")
        if not peer:
            return row | {"verdict": "peer not installed"}
        ratio = seconds / peer["repeated"]
        row |= {"peer seconds": peer["repeated"], "peer GB": peer["GB"], "ratio": ratio}
        return row | {"verdict": "met" if ratio <= target.ratio else "MISSED"}

    def growth(self, out: Path) -> None:
        import matplotlib.pyplot as plt

        figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
        for ax, (axis, tables) in zip(axes, GROWTH.items(), strict=True):
            rows, size = np.array([name.split("x") for name in tables], int).T
            work = rows if axis == "rows" else size * (size - 1) // 2
            seconds = np.array([self.measure(name, "regression", 4)["repeated"] for name in tables])
            studies.report(
                pd.DataFrame({"table": tables, axis: work, "seconds": seconds}), out, axis
            )
            ax.loglog(work, seconds, "o-", color=studies.COLOURS[0], label="Fit and regression")
            ax.loglog(work, seconds[-1] * work / work[-1], ":", color="black", label="Linear")
            fixed = f"{size[0]} columns" if axis == "rows" else f"{rows[0]:,} rows"
            ax.set(xlabel=f"Number of {axis} ({fixed})", ylabel="Seconds, repeated call")
        axes[0].legend(frameon=False)
        studies.save(figure, out, "growth")


def main(arguments: list[str] | None = None) -> None:
    parts = ["targets", "analyses", "growth", "tables", "memory"]
    parser = studies.parser(__doc__, "benchmark")
    parser.add_argument(
        "--data", type=Path, help="the NHANES cohort; its rows are left out without it"
    )
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--only", default="", help="the tables whose name holds this text")
    given = parser.parse_args(arguments)

    # An installed package has its bytecode, and a checkout may not.
    compileall.compile_dir(Path(sgcjax.__file__).parent, quiet=1)

    def wanted(table: str) -> bool:
        return given.only in table and bool(given.data or "nhanes" not in table)

    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), given.data, given.rscript)
        if "targets" in given.parts:
            rows = [
                bench.row(one) for one in studies.steps(TARGETS, "Targets") if wanted(one.table)
            ]
            studies.report(pd.DataFrame(rows), given.out, "targets")
        for part, table, job in (
            ("analyses", "nhanes", "analyses"),
            ("tables", "200x8", "many tables"),
        ):
            if part in given.parts and wanted(table):
                figures = pd.Series(bench.measure(table, job, 1), name="value")
                studies.report(figures.reset_index(), given.out, part)
        if "growth" in given.parts:
            bench.growth(given.out)
        if "memory" in given.parts:
            tables = filter(wanted, ["2000x301", "500000x100"])
            rows = [{"table": name, **bench.measure(name, "regression", 1)} for name in tables]
            studies.report(pd.DataFrame(rows), given.out, "memory")


if __name__ == "__main__":
    main()
