"""The harness that times jobs in fresh processes, and the two experiments that use it."""

import subprocess

import benchmark
import numpy as np
import pandas as pd
import pytest
from studies import imputation
from support import timing, worker


def test_a_table_reaches_the_worker_with_its_names_and_dtypes(tmp_path):
    table = pd.DataFrame({"grade": [2, 0, 1], "dose": [0.5, np.nan, 0.0]})
    for sent in (table, table.set_axis([0, 1], axis=1)):
        worker.save_table(tmp_path, sent, ["ordinal", "truncated"])
        received, types = worker.load_table(tmp_path)
        pd.testing.assert_frame_equal(received, sent)
        assert types == ["ordinal", "truncated"]


def test_a_job_that_crashes_is_not_taken_for_an_absent_peer(tmp_path):
    with pytest.raises(subprocess.CalledProcessError):
        timing.measure("scipy", tmp_path / "no table", 1)


@pytest.mark.parametrize(("peer_seconds", "verdict"), [(4.0, "met"), (2.0, "MISSED")])
def test_a_target_compares_our_call_with_the_peers_repeated_one(tmp_path, peer_seconds, verdict):
    figures = {
        "regression": {"first": 3.0, "repeated": 0.1, "GB": 1.0},
        "scipy": {"first": 99.0, "repeated": peer_seconds, "GB": 0.2},
    }
    bench = benchmark.Benchmark(tmp_path, None, "Rscript")
    bench.measure = lambda table, job, *_: figures[job]
    row = bench.row(benchmark.Target("200x8", "regression", "first", "scipy", 1))
    assert (row["ratio"], row["verdict"]) == (3 / peer_seconds, verdict)


def test_the_benchmark_says_when_a_peer_is_absent(tmp_path, monkeypatch):
    target = benchmark.Target("200x8", "correlation", "first", "latentcor", 1)
    monkeypatch.setattr(benchmark, "TARGETS", [target])
    benchmark.main(["--parts", "targets", "--rscript", "no-such-program", "--out", str(tmp_path)])
    [row] = pd.read_csv(tmp_path / "targets.csv").itertuples()
    assert (row.verdict, row.seconds > 0) == ("peer not installed", True)


def test_the_imputation_study_runs_a_peer_and_reports_an_absent_one(tmp_path):
    levels = np.random.default_rng(0).integers(2, size=(8, len(imputation.TYPES)))
    # In the first rows of the real cohort, too, some variables were not collected.
    table = pd.DataFrame(levels, columns=list(imputation.TYPES)).assign(KIQ044=np.nan)
    table.to_csv(tmp_path / "table.csv")
    options = ["--data", tmp_path / "table.csv", "--gcimpute-python", tmp_path / "absent"]
    options += ["--out", tmp_path, "--calls", 1, "--tools", "gcimpute", "IterativeImputer"]
    imputation.main([*map(str, options)])
    results = pd.read_csv(tmp_path / "imputation.csv", index_col="tool")
    assert results.loc["gcimpute"].dropna().to_dict() == {"note": "not installed"}
    measured = set(results.loc["IterativeImputer"].dropna().index)
    assert measured >= {"binary", "continuous", "ordinal", "first call, s"}
