"""Time and peak memory beside the peers, each in a fresh process. Run it on a quiet machine.

The SciPy loop is `scipy.stats.kendalltau` over all pairs. R's latentcor needs `--rscript`, or an
Rscript on the path. A peer that is not installed is reported as such.
"""

import compileall
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from support import reporting, synthetic, timing, worker
from support.nhanes_variables import DESIGN, TYPES

import sgcjax

CUTOFFS = {"binary": [0.3], "ordinal": [-0.5, 0.6], "truncated": [-0.2], "continuous": []}


class Target(NamedTuple):
    """The largest acceptable ratio of a job's time on a table to another tool's (the peer's).

    `call` is "first", "repeated", or "cached" for a first call with a filled compilation cache.
    The peer can also be another table, on which the same call of the same job is timed.
    """

    table: str
    job: str
    call: str
    peer: str
    ratio: float


TARGETS = [
    Target("nhanes", "regression", "repeated", "scipy", 0.25),
    Target("nhanes", "regression", "first", "scipy", 1.5),
    Target("nhanes", "regression", "first", "latentcor", 1),
    Target("nhanes", "regression", "cached", "scipy", 0.6),
    Target("nhanes", "likelihood regression", "repeated", "scipy", 6),
    Target("300x15", "likelihood regression", "repeated", "nhanes scipy", 0.2),
    Target("nhanes with follow-up", "survival", "repeated", "scipy", 4),
    Target("weighted nhanes", "correlation", "repeated", "unweighted", 2),
    Target("9000x62", "correlation", "repeated", "latentcor", 0.33),
    Target("500x500", "correlation", "repeated", "latentcor", 0.33),
    Target("500x1000", "correlation", "first", "scipy", 0.1),
    Target("1000000x20", "regression", "first", "scipy", 0.4),
    Target("200x8", "regression", "first", "import", 4),
    Target("1000000x8 continuous", "regression", "repeated", "100000x8 continuous", 14),
    Target("1000x200 at 0.95", "errors", "first", "1000x200 at 0.5", 5),
    Target("500x10", "vmapped tables", "repeated", "loop over fit", 0.5),
]
# A job on one of these is repeated only once in each process.
SLOW = ("1000000x8 continuous", "500x10")
MEMORY = {"2000x301": "regression", "500000x100": "regression", "1000x170": "covariance"}
GROWTH = {"rows": [f"{n}x12" for n in (3000, 10**4, 30000, 10**5, 300000, 10**6)]}
GROWTH["pairs"] = [f"9000x{p}" for p in (16, 32, 64, 128, 256)]


def three_factor_table(name: str) -> tuple[pd.DataFrame, list[str]]:
    """A synthetic table of the size `ROWSxCOLUMNS`, with equally many columns of each type.

    A table with no more rows than columns has no ordinal columns. The size can be followed by a
    single type, as in "900x8 continuous", or by one correlation for all pairs: "900x8 at 0.5".
    """
    shape, *details = name.split()
    rows, size = map(int, shape.split("x"))
    kinds = [kind for kind in CUTOFFS if rows > size or kind != "ordinal"]
    kinds = details if len(details) == 1 else kinds
    types = [kinds[column * len(kinds) // size] for column in range(size)]
    loadings = np.random.default_rng(0).uniform(-0.5, 0.5, (size, 3))
    correlation = synthetic.with_unit_diagonal(loadings @ loadings.T)
    if len(details) == 2:
        correlation = synthetic.with_unit_diagonal(np.full((size, size), float(details[1])))
    return sgcjax.simulate(correlation, types, [CUTOFFS[kind] for kind in types], rows), types


class Benchmark:
    """Takes each job's median over `runs` processes, and keeps the tables in `scratch`."""

    def __init__(self, scratch: Path, data: Path | None, rscript: str, runs: int = 1) -> None:
        self.scratch, self.data, self.rscript, self.runs = scratch, data, rscript, runs
        self.measure = cache(self._measure)

    def _table(self, name: str) -> tuple[pd.DataFrame, list[str]]:
        if "nhanes" not in name:
            return three_factor_table(name)
        cohort = pd.read_csv(self.data)
        table = cohort[list(TYPES)]
        if "follow-up" in name:
            others = ["followup_months", "died", "age", "sex", "wave", *DESIGN.values()]
            added = cohort[others].apply(
                lambda cells: (
                    cells if cells.dtype.kind in "if" else pd.factorize(cells, sort=True)[0]
                )
            )
            return table.drop(columns="mort5").join(added), [
                *list(TYPES.values())[1:],
                *[""] * len(others),
            ]
        if "weighted" in name:
            table = table.assign(weight=cohort[DESIGN["weights"]])
        return table, list(TYPES.values())

    def _measure(self, table: str, job: str, calls: int, cached: bool = False) -> dict[str, float]:
        """The job's times and peak memory, or an empty result if it is a missing peer."""
        folder = self.scratch / table
        if not folder.exists():
            folder.mkdir()
            worker.save_table(folder, *self._table(table))
        if job == "latentcor":
            runs = [timing.measure_latentcor(self.rscript, folder, calls) for _ in range(self.runs)]
        else:
            runs = [timing.measure(job, folder, calls, cached=cached) for _ in range(self.runs)]
        return pd.DataFrame(runs).median().to_dict()

    def row(self, target: Target) -> dict[str, object]:
        calls = 6 if target.call == "repeated" or "nhanes" in target.table else 1
        if target.call == "cached":
            calls = 1
        elif target.table in SLOW or target.job == "likelihood regression":
            calls = min(calls, 2)
        ours = self.measure(target.table, target.job, calls, target.call == "cached")
        if target.peer[0].isdigit():
            peer = self.measure(target.peer, target.job, calls, False)
            peer = peer | {"repeated": peer[target.call]}
        elif target.peer == "nhanes scipy":
            peer = self.measure("nhanes", "scipy", 2, False) if self.data else {}
        elif target.peer == "unweighted":
            peer = self.measure("nhanes", target.job, calls, False)
        else:
            table = target.table.removesuffix(" with follow-up")
            peer = self.measure(
                table, target.peer, 2 if "nhanes" in table else min(calls, 4), False
            )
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
            reporting.write_table(
                pd.DataFrame({"table": tables, axis: work, "seconds": seconds}), out, axis
            )
            ax.loglog(work, seconds, "o-", color=reporting.COLOURS[0], label="Fit and regression")
            ax.loglog(work, seconds[-1] * work / work[-1], ":", color="black", label="Linear")
            fixed = f"{size[0]} columns" if axis == "rows" else f"{rows[0]:,} rows"
            ax.set(xlabel=f"Number of {axis} ({fixed})", ylabel="Seconds, repeated call")
        axes[0].legend(frameon=False)
        reporting.write_figure(figure, out, "growth")


def main(arguments: list[str] | None = None) -> None:
    parts = ["targets", "devices", "analyses", "growth", "tables", "memory"]
    parser = reporting.parser(__doc__, "benchmark")
    parser.add_argument(
        "--data", type=Path, help="the NHANES cohort; without it, its jobs are skipped"
    )
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--runs", type=int, default=1, help="processes to take the median over")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--only", default="", help="the tables whose name contains this text")
    options = parser.parse_args(arguments)

    # Compile the bytecode, as installing does, so that a first call is not charged for it.
    compileall.compile_dir(Path(sgcjax.__file__).parent, quiet=1)

    def wanted(table: str) -> bool:
        return options.only in table and bool(options.data or "nhanes" not in table)

    with tempfile.TemporaryDirectory() as scratch:
        bench = Benchmark(Path(scratch), options.data, options.rscript, options.runs)
        if "targets" in options.parts:
            rows = [
                bench.row(one)
                for one in reporting.progress(TARGETS, "Targets")
                if wanted(one.table)
            ]
            reporting.write_table(pd.DataFrame(rows), options.out, "targets")
        for part, table, job in (
            ("devices", "nhanes", "fetched"),
            ("devices", "1000000x20", "host share"),
            ("analyses", "nhanes", "analyses"),
            ("tables", "200x8", "many tables"),
        ):
            if part in options.parts and wanted(table):
                figures = pd.Series(bench.measure(table, job, 1), name="value")
                reporting.write_table(figures.reset_index(), options.out, job.replace(" ", "_"))
        if "growth" in options.parts:
            bench.growth(options.out)
        if "memory" in options.parts:
            rows = [
                {"table": table, "job": job, **bench.measure(table, job, 1)}
                for table, job in MEMORY.items()
                if wanted(table)
            ]
            reporting.write_table(pd.DataFrame(rows), options.out, "memory")


if __name__ == "__main__":
    main()
