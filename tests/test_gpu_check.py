"""The GPU check, rehearsed with the CPU in the GPU's place."""

import subprocess
import sys

import jax
import numpy as np
import pytest

from sgcjax import gpu_check

SMALL = ["--platform", "cpu", "--rows", "500", "--columns", "3"]
# An import of a module that is None in `sys.modules` fails.
WITH_FEW_PACKAGES = """
import runpy, sys
sys.modules.update(dict.fromkeys([
    "click", "tqdm", "platformdirs", "threadpoolctl", "charset_normalizer", "matplotlib",
    "arviz_stats", "arviz_base",
]))
sys.stderr.isatty = lambda: True
runpy.run_module("sgcjax.gpu_check", run_name="__main__")
"""


@pytest.mark.examples
def test_it_runs_with_only_the_numerical_packages():
    command = [sys.executable, "-c", WITH_FEW_PACKAGES, *SMALL]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    assert "bayes, with a covariate" in done.stdout
    assert "Every result agrees" in done.stdout


@pytest.mark.parametrize(("second", "status"), [(np.nan, 0), (0.5, 1)])
@pytest.mark.parametrize("error", [0, 1e-5])
def test_a_wrong_or_lost_number_fails_the_check(monkeypatch, capsys, error, second, status):
    def fake(job, device):
        methods.append(job.args[2])
        results = [0.5, second] if len(methods) % 2 else [0.5 + error, np.nan]
        return gpu_check._Run(np.array(results), 1, 1)

    methods = []
    monkeypatch.setattr(gpu_check, "_timed", fake)
    assert gpu_check.main(SMALL) == max(status, error > 0)
    assert set(methods) == {"rank", "likelihood", "bayes"}


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has an accelerator")
def test_without_a_gpu_it_says_so(capsys):
    assert gpu_check.main([]) == 2
    assert "jax[cuda13]" in capsys.readouterr().err
