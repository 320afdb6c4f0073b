"""What holds for every kernel: where it runs, and that it lowers for CUDA. No GPU is used."""

import re
import warnings
from functools import partial

import jax
import numpy as np
import pytest
from every_analysis import TYPES, two_factors
from tables import mixed

import sgcjax
from sgcjax.estimators.pairs import concordance
from sgcjax.runtime import kernels
from sgcjax.runtime.resources import Resources

# A new kernel must be added to `exercise`, and then to this list.
KERNELS = {
    *("_count", "_products", "areas", "invert", "edge_slopes", "_exact_roots", "_exact_slopes"),
    *("_order_columns", "_bin_columns", "_count_directly", "interval_influences"),
    *("_add_products", "sums_over_rows", "_own_sums"),
    *("_contributions", "nearest_correlation", "slot_moments", "_normals"),
    *("_evaluate", "_forward", "_reverse", "_in_each_scenario", "_fitted", "_contrast_jacobian"),
    *("slot_order", "_basis", "_prior_and_gradients", "_margin_hessians", "shifted_likelihood"),
    *("_start", "_advance", "_at_each"),
    *("fit_probit", "_solve", "_pair_influences", "_column_influences"),
    *(
        "fit_loadings",
        "rotate",
        "matching_factors",
        "graphical_lasso",
        "weighted_nearest",
        "lasso_path",
        "ridge_path",
        *("fit_moments", "entry_slopes"),
    ),
}


def exercise(monkeypatch, devices):
    fit = partial(sgcjax.fit, method="rank", devices=devices)
    table = mixed(missing=0.1)
    model = fit(table)
    model.regress("y").summary()
    model.regress("y", route="matrix_log").summary()
    model.pcr("y", n_components=2).pca.loadings_se.sum()
    (
        model.marginal("y").tidy(),
        model.partial_correlation().tidy(),
        model.latent(table),
        model.network(),
    )
    model.factor(2).tidy(), model.effect("y", "x", 0, 1).tidy(), model.impute_draws(table, 1)
    (
        model.bootstrap(lambda refit: refit.regress("y"), 2),
        model.bootstrap(lambda refit: refit.factor(2), 2),
    )
    (
        model.regress("y", penalty="lasso", strength=0.1),
        model.regress("y", penalty="ridge", strength=0.1),
    )
    model.sem("y ~ x; dose ~ y").modification_indices()
    model.check("y")
    fit(table, covariates=["y"]).regress("x").summary()
    likelihood = fit(table, method="likelihood")
    likelihood.regress("y").summary(), likelihood.log_density(table)
    fit(two_factors(), TYPES, method="bayes", chains=2, draws=100).regress("y").summary()
    near = table.assign(near=table["x"] + table["dose"] / 9, nearer=table["grade"].fillna(0))
    indefinite = fit(near)
    indefinite.correlation_se(), indefinite.correlation, indefinite.weighted_projection()
    fit(np.random.default_rng(0).normal(size=(150, 130)))
    fit(table, weights=np.linspace(1, 2, len(table)))
    model.correlation_cov()
    monkeypatch.setattr(Resources, "accelerated", True)
    monkeypatch.setattr(concordance, "_FEW_ROWS", 0)
    monkeypatch.setattr(concordance, "_WORTH_A_KERNEL", 0)
    monkeypatch.setattr(concordance, "_MOST_WINDOW", 0)
    fit(table)


def lowered(function, *arguments):
    with jax.enable_x64():
        return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


@pytest.fixture(scope="module")
def calls():
    """Each kernel's arguments, and its default devices, with `devices=` and strict broadcasting."""
    seen, placed, compiled = {}, set(), kernels.compiled

    def spy(function, static, devices, *rest):
        def call(*given):
            totals, shared, items = jax.tree.map(np.array, given)
            seen[function, static, jax.tree.structure(shared)] = (*totals, *shared, *items)
            placed.add((function.__name__, jax.default_device.value))
            # Undivided, the kernel is one that other tests have left in the compilation cache.
            return compiled(function, static, (), *rest)(totals, shared, items)

        return call

    with pytest.MonkeyPatch.context() as monkeypatch, warnings.catch_warnings():
        warnings.simplefilter("ignore", sgcjax.SGCWarning)
        monkeypatch.setattr(kernels, "compiled", spy)
        with jax.numpy_rank_promotion("raise"):
            exercise(monkeypatch, jax.devices()[:1])
    return seen, placed


@pytest.mark.slow
def test_every_kernel_runs_on_the_given_device_and_lowers_for_cuda_without_a_host_callback(calls):
    seen, placed = calls
    assert placed == {(name, jax.devices()[0]) for name in KERNELS}

    x = np.arange(64.0)
    modules = [lowered(sgcjax.core.kendall, x, x)]
    for (function, static, _), arguments in seen.items():
        bound = partial(function, **dict(static))
        # Results are flattened, as export would otherwise need their named tuples registered.
        leaves, tree = jax.tree.flatten(arguments)
        modules.append(lowered(partial(flat_call, bound, tree), *leaves))
    targets = {name for module in modules for name in re.findall(r"custom_call @(\w+)", module)}
    assert any(name.startswith("cusolver") for name in targets)
    assert [name for name in targets if re.search("callback|lapack", name)] == []
    assert not any(re.search(r"stablehlo\.(infeed|outfeed|send|recv)", text) for text in modules)


def flat_call(function, tree, *leaves):
    return jax.tree.leaves(function(*tree.unflatten(leaves)))
