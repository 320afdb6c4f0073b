"""What every result promises: it is exported, immutable and picklable, and has no hidden state."""

import contextlib
import dataclasses
import io
import pickle
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from every_analysis import ANALYSES, TYPES, public_values, two_factors
from shared_data import nhanes

import sgcjax
from sgcjax._messages import with_labels, worded

every_analysis = pytest.mark.parametrize("name", ANALYSES)


@pytest.fixture(scope="module")
def model():
    return sgcjax.fit(two_factors(), TYPES, method="rank")


def tables(result):
    found = public_values(result) | {"tidy": result.tidy(), "conf_int": result.conf_int()}
    return {n: each for n, each in found.items() if isinstance(each, pd.Series | pd.DataFrame)}


def assert_same(result, expected):
    for name, table in tables(result).items():
        assert table.equals(expected[name]), name
        assert [axis.names for axis in table.axes] == [axis.names for axis in expected[name].axes]


@every_analysis
def test_a_result_is_exported_and_cannot_be_changed(name, model):
    result = ANALYSES[name](model)
    assert getattr(sgcjax, type(result).__name__) is type(result)
    before = pickle.loads(pickle.dumps(tables(result)))
    for table in tables(result).values():
        with contextlib.suppress(TypeError):
            table.iloc[:] = 7
        for axis in table.axes:
            axis.names = [f"edited {level}" for level in range(axis.nlevels)]
    assert_same(result, before)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.notes = ()


@every_analysis
def test_a_result_pickles_before_and_after_its_errors_are_read(name, model):
    result = ANALYSES[name](model)
    unread = pickle.dumps(result)
    expected = tables(result)
    for pickled in unread, pickle.dumps(result):
        assert_same(pickle.loads(pickled), expected)
    assert pickle.loads(pickle.dumps(result.summary())) == result.summary()


def test_combined_results_pickle(model):
    other = sgcjax.fit(two_factors(1), TYPES, method="rank")
    results = [ANALYSES["delta"](each) for each in (model, other)]
    combined = (
        sgcjax.pool(results[:1] * 2),
        sgcjax.compare(*results),
        model.bootstrap(ANALYSES["delta"], 3),
    )
    for result in combined:
        assert_same(pickle.loads(pickle.dumps(result)), tables(result))


def test_a_model_with_devices_pickles():
    model = sgcjax.fit(two_factors()[["x", "age"]], devices=jax.devices(), method="rank")
    copy = pickle.loads(pickle.dumps(model))
    assert copy._fit.resources == model._fit.resources
    assert copy.correlation_se().equals(model.correlation_se())


@pytest.mark.filterwarnings("ignore:These predictors are nearly collinear")
def test_a_used_nhanes_model_pickles_to_little_more_than_its_table():
    model = sgcjax.fit(*nhanes(), method="rank")
    result = model.regress("mort5")
    errors = result.se
    assert len(pickle.dumps(model)) < 8e6
    assert len(pickle.dumps(result)) < 8e6
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).regress("mort5").se, errors)


@pytest.mark.parametrize("memory", ["2GB", "1MB"])
def test_earlier_analyses_change_nothing(memory):
    table = two_factors(n=3000)
    fresh, used = (sgcjax.fit(table, TYPES, memory=memory, method="rank") for _ in range(2))
    for analysis in used.correlation_cov, used.partial_correlation, lambda: used.regress("x"):
        str(analysis())
    assert used.regress("y").cov.equals(fresh.regress("y").cov)


@every_analysis
def test_text_and_notebook_show_the_same_description(name, model):
    result = ANALYSES[name](model)
    summary, page = result.summary(), result._repr_html_()
    assert repr(result).splitlines()[: len(summary.heading)] == list(summary.heading)
    assert page.count("<p>") >= len(summary.heading)
    number = f"{summary.tables[0].shown.select_dtypes(float).iloc[0, 0]:.4f}"
    assert number in summary
    assert f"<td>{number}</td>" in page


@pytest.mark.parametrize(
    ("encoding", "r2", "name"), [("cp1252", "R²", r"\u017c"), ("cp1250", "R2", "ż")]
)
def test_printing_works_in_a_windows_code_page(encoding, r2, name):
    model = sgcjax.fit(
        two_factors()[["x", "age"]].rename(columns={"x": "ż", "age": "ρ"}), method="rank"
    )
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    with contextlib.redirect_stdout(stream):
        print(model, model.summary(), model.regress("ρ"), model.regress("ρ").summary(), flush=True)
    printed = stream.buffer.getvalue().decode(encoding)
    assert printed.count(f"Latent {r2}:") == printed.count("regression of 'rho'") == 2
    assert name in printed


def test_a_warning_is_a_record_that_each_interface_words():
    table = two_factors()[["y", "x"]].assign(copy=lambda rows: rows["x"] + two_factors(1)["x"] / 5)
    model = sgcjax.fit(table, method="rank")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = model.regress("y")
    assert [each.message.note for each in caught] == list(result.notes)
    record = pickle.loads(pickle.dumps(result.notes[-1]))
    assert (record.code, set(record.columns)) == ("collinear", {"x", "copy"})
    assert "(wald)" in record
    assert "(--wald)" in worded(record, "command line")
    assert "'x' [Height]" in with_labels(record, "python", {"x": "Height", "y": "Died"})


def test_the_model_shows_the_cells_and_the_design_that_it_read():
    table = two_factors(n=200)[["x", "y"]].assign(w=[1, 3] * 100)
    table["y"] = table["y"].map({0: "No", 1: "yes "}).mask(np.arange(200) == 1, "refused")
    model = sgcjax.fit(table, missing=["refused"], weights="w", method="rank")
    expected = table["y"].str.strip().replace("refused", np.nan)
    assert model.observed("y").astype(object).equals(expected.astype(object))
    assert model.observed("x").equals(table["x"])
    assert (model.method, model.design) == ("rank", {"weights": "w"})
    np.testing.assert_allclose(model.weights, table["w"] / 2)


def test_a_result_says_which_of_two_unordered_words_is_high():
    table = two_factors()[["y", "x", "age"]].assign(y=lambda t: t["y"].map({0: "left", 1: "right"}))
    model = sgcjax.fit(table, method="rank", covariates=None)
    line = "The high level is 'right' in 'y'."
    for result in model.regress("x"), model.correlation_tests(), model.network(penalty=0.1):
        assert line in result.summary().heading
    assert line in model.bootstrap(lambda refit: refit.regress("x"), 2).summary().heading
    assert "high level" not in model.regress("x", "age").summary()
    ordered = sgcjax.fit(table.replace({"left": "no", "right": "yes"}), method="rank")
    assert "The high level is 'yes' in 'y'." in ordered.regress("x").summary().heading
