import _thread
import io
import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import jax
import numpy as np
import pytest
from tables import TYPES, mixed
from threadpoolctl import ThreadpoolController

import sgcjax
from sgcjax.estimators.pairs import inversion
from sgcjax.runtime import kernels, progress
from sgcjax.runtime.resources import Resources
from sgcjax.uncertainty import sandwich

# Each process joins over loopback alone, and never probes for a cluster.
_WORKER = """
import json, os, sys
import jax
jax.config.update("jax_num_cpu_devices", 2)
if len(sys.argv) > 1:
    address = sys.argv[1]
    jax.distributed.initialize(
        address, 2, int(sys.argv[2]), coordinator_bind_address=address,
        cluster_detection_method="deactivate", initialization_timeout=120,
    )
from runtime import test_resources
results = getattr(test_resources, os.environ["RESULTS"])
print(json.dumps([len(jax.devices()), results(jax.devices())]))
"""


def results(devices=None):
    """The budget is so small that the pairs take several batches, and the rows several blocks."""
    table = mixed(1500, missing=0.1)[["y", "dose", "x", "age"]]
    model = sgcjax.fit(
        table, clusters=np.arange(1500) % 50, memory="1MB", devices=devices, method="rank"
    )
    errors = [model.regress("y").se, model.correlation_se(), model.correlation_cov()]
    parts = [model.correlation, *errors, model.latent(table[:100])]
    return np.concatenate([np.ravel(part) for part in parts]).tolist()


def likelihood_results(devices=None):
    model = sgcjax.fit(mixed(300, missing=0.1), method="likelihood", devices=devices)
    return np.append(model.correlation, model.regress("y").se).tolist()


def launch(*arguments, results="results"):
    environment = {**os.environ, "RESULTS": results, "PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-c", _WORKER, *arguments]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def collect(workers):
    try:
        return [
            json.loads(worker.communicate(timeout=400)[0].splitlines()[-1]) for worker in workers
        ]
    finally:
        for worker in workers:
            worker.kill()


def test_several_devices_equal_one():
    [(count, found)] = collect([launch()])
    assert count == 2
    np.testing.assert_allclose(found, results(), atol=1e-12)


@pytest.mark.slow
def test_several_devices_give_the_same_likelihood_fit():
    [(_, found)] = collect([launch(results="likelihood_results")])
    np.testing.assert_allclose(found, likelihood_results(), atol=1e-6)


def test_two_processes_equal_one():
    # Gloo, which carries the processes' data, listens on the address of the machine's own name.
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("this machine's name does not resolve to loopback")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    for count, found in collect([launch(address, str(rank)) for rank in range(2)]):
        assert count == 4
        np.testing.assert_allclose(found, results(), atol=1e-12)


def test_the_plan_for_an_accelerator_changes_no_result(monkeypatch):
    expected = results()
    monkeypatch.setattr(Resources, "accelerated", True)
    np.testing.assert_allclose(results(), expected, atol=1e-12)


def test_an_accelerator_is_given_later_tasks_before_a_result_is_awaited(monkeypatch):
    monkeypatch.setattr(Resources, "accelerated", True)
    started = []
    results = kernels.each(started.append, range(9), Resources(), "Work")
    next(results)
    assert started == [0, 1, 2]


@pytest.mark.parametrize("design", [{}, {"clusters": np.arange(6000) % 40}])
def test_errors_fetch_no_rows_and_solve_no_bridge_again(monkeypatch, design):
    model, fetched, to_host = (
        sgcjax.fit(mixed(6000, missing=0.1), TYPES, method="rank", **design),
        [],
        kernels._to_host,
    )

    def spy(array):
        fetched.append(array.shape)
        return to_host(array)

    monkeypatch.setattr(kernels, "_to_host", spy)
    monkeypatch.setattr(inversion.series, "invert", None)
    assert model.regress("y").se.notna().all()
    assert model.correlation_se().notna().all(axis=None)
    assert 0 < max(map(max, fetched)) < 6000


def test_the_covariance_of_all_pairs_is_never_copied(monkeypatch):
    model = sgcjax.fit(
        np.random.default_rng(0).normal(size=(100, 60)), memory="28MB", method="rank"
    )
    expected = model.correlation_cov().to_numpy()
    monkeypatch.setattr(sandwich, "_PANEL_CELLS", 2**16)
    tracemalloc.start()
    try:
        found = model.correlation_cov()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert expected.nbytes < peak < 28e6
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-16)


def test_worker_threads_follow_the_default_device(monkeypatch):
    monkeypatch.setattr(kernels, "threads", lambda resources: 2)
    device, resources = jax.devices()[0], Resources()
    with jax.default_device(device):
        found = list(kernels.each(lambda _: jax.default_device.value, range(3), resources, "Work"))
        with kernels.meanwhile(lambda: jax.default_device.value, resources) as other:
            pass
    assert [*found, other()] == [device] * 4


def test_one_unknown_compiler_option_does_not_drop_the_others():
    options = {"xla_backend_optimization_level": 1, "xla_no_such_option": True}
    assert kernels.known_options(options) == {"xla_backend_optimization_level": 1}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_gets_an_error_in_place_of_a_hang():
    table = mixed()
    sgcjax.fit(table, method="rank")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        answer = pool.apply_async(sgcjax.fit, (table,))
        with pytest.raises(sgcjax.SGCError, match="spawn"):
            answer.get(timeout=60)


def test_a_small_memory_budget_changes_no_result():
    table = mixed(6000, missing=0.1)
    plain, tight = (
        sgcjax.fit(table, TYPES, method="rank"),
        sgcjax.fit(table, TYPES, memory="1MB", method="rank"),
    )
    assert len(list(tight._fit.ranks.influence.contributions(*np.triu_indices(6, 1), "full"))) > 1
    np.testing.assert_allclose(tight.regress("y").cov, plain.regress("y").cov, atol=1e-15)
    np.testing.assert_allclose(tight.correlation_cov(), plain.correlation_cov(), atol=1e-15)


@pytest.mark.parametrize("option", [{"memory": "lots"}, {"memory": 4}, {"devices": ["cpu"]}])
def test_bad_resources_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        sgcjax.fit(mixed(), method="rank", **option)


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_tables_of_other_sizes_gaps_and_levels_compile_nothing_new(caplog):
    rng = np.random.default_rng(0)

    def fit_one():
        z = rng.normal(size=(rng.integers(150, 500), 6))
        z += 0.5 * z[:, :1]
        z[:, 1:] = np.round(z[:, 1:] * rng.uniform(0.7, 4, 5))
        z[rng.random(z.shape) < rng.uniform(0, 0.2)] = np.nan
        sgcjax.fit(z, method="rank").regress(0).se.sum()

    for _ in range(10):
        fit_one()
    with jax.log_compiles():
        for _ in range(30):
            fit_one()
        assert "Compiling" not in caplog.text
        kernels.run(lambda x: x + 1, 1.0)
        assert "Compiling" in caplog.text


def test_fitting_leaves_jax_settings_alone():
    assert sgcjax.fit(mixed(), method="rank").regress("y").se.dtype == np.float64
    assert jax.numpy.ones(1).dtype == np.float32


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "shown"), [(Terminal, True), (io.StringIO, False)])
def test_progress_shows_only_on_a_terminal(monkeypatch, stream, shown):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    sgcjax.fit(mixed(), method="rank")
    assert ("Kendall's tau" in sys.stderr.getvalue()) == shown


def test_ctrl_c_stops_the_remaining_blocks():
    started = []

    def work(task):
        started.append(task)
        if task == 3:
            _thread.interrupt_main()
        time.sleep(0.01)

    # A shell has its background jobs ignore Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(kernels.each(work, range(1000), Resources(), "Work"))
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(started) < 30


def test_fitting_leaves_blas_threads_as_they_were():
    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit(limits=2):
        sgcjax.fit(mixed(missing=0.1), method="rank").regress("y").summary()
        assert {library["num_threads"] for library in blas.info()} == {2}
