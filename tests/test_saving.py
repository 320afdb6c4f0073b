import datetime as dt
import io
import json
import shutil
import tracemalloc
import zipfile
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mixed_rows import TYPES, fitted, gappy
from pandas.testing import assert_frame_equal
from shared_data import shared

import sgcjax
from sgcjax import SGCError, SGCWarning
from sgcjax.demo import trial
from sgcjax.saving import archive
from sgcjax.saving.labels import from_json, to_json

RELEASED = Path(__file__).parent / "released"
ROWS = gappy(50, seed=1)


@pytest.fixture
def path(tmp_path):
    fitted().save(tmp_path / "model.sgc")
    return tmp_path / "model.sgc"


def rewrite(path, changes):
    with zipfile.ZipFile(path) as old:
        entries = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, content in (entries | changes).items():
            new.writestr(name, content)


def amend_header(path, **changes):
    with zipfile.ZipFile(path) as old:
        header = json.loads(old.read("model.json"))
    rewrite(path, {"model.json": json.dumps(header | changes)})


def assert_same_rows(one, other):
    assert str(one) == str(other)
    assert_frame_equal(one.diagnostics, other.diagnostics)
    assert_frame_equal(one.latent(ROWS), other.latent(ROWS), check_exact=True)
    assert_frame_equal(one.sample(20), other.sample(20))


def test_a_likelihood_fit_round_trips(path):
    loaded = sgcjax.load(path, memory="1GB")
    assert_same_rows(loaded, fitted())
    assert_frame_equal(loaded.impute_draws(ROWS, 1)[0], fitted().impute_draws(ROWS, 1)[0])
    assert loaded._fit.resources.memory == 10**9


def test_a_survey_round_trips_with_its_standard_errors(path):
    rows = np.arange(2000)
    table = gappy().assign(w=rows % 5, s=rows % 4, c=rows // 200)
    model = sgcjax.fit(table, TYPES, weights="w", strata="s", clusters="c")
    model.save(path)
    loaded = sgcjax.load(path)
    assert_same_rows(loaded, model)
    assert_frame_equal(loaded.regress("x").tidy(), model.regress("x").tidy(), rtol=1e-10)
    model.save(path, rows=False)
    assert_frame_equal(sgcjax.load(path).impute(ROWS), model.impute(ROWS))


def test_without_rows_it_predicts_but_gives_no_errors_or_draws(path):
    fitted("rank").save(path, rows=False)
    with np.load(path) as stored:
        assert not any(stored[name].size for name in stored if name.endswith("codes"))
    loaded = sgcjax.load(path)
    assert_same_rows(loaded, fitted("rank"))
    with pytest.warns(SGCWarning, match="saved without its rows"):
        assert loaded.regress("x").se.isna().all()
    with pytest.raises(SGCError, match="saved without"):
        loaded.impute_draws(ROWS)
    loaded.save(path)
    assert not sgcjax.load(path)._fit.table.has_rows


@pytest.mark.parametrize(
    "label",
    [
        *["é\ud800", 2**70, True, None, 0.1, np.inf, 1j, b"\xff", ("a", (1, None)), frozenset([1])],
        *[np.float32(0.1), np.int8(3), np.True_, np.datetime64("2020-01"), pd.NA, pd.NaT],
        *[Decimal("1.10"), Fraction(1, 3), dt.date(2020, 1, 2), dt.time(3), dt.timedelta(1, 2, 3)],
        *[dt.datetime(2020, 1, 2, 3), pd.Timestamp("2020-07-01", tz="Europe/Oslo")],
        *[pd.Timedelta(5), pd.Period("2020Q3"), pd.Interval(0.5, 2.0, "left")],
    ],
    ids=ascii,
)
def test_labels_keep_their_type(label):
    restored = from_json(json.loads(json.dumps(to_json(label), allow_nan=False)))
    assert type(restored) is type(label)
    assert repr(restored) == repr(label)


def test_odd_names_levels_and_codes_round_trip(path):
    table = gappy()[["x", "continuous", "binary"]].fillna({"x": -99})
    table["continuous"] = pd.cut(table["continuous"], [-9, 0, 1, 9])
    table.columns = pd.Index([("a", 1), dt.date(2020, 1, 2), 7], tupleize_cols=False)
    model = sgcjax.fit(table, missing=[-99])
    model.save(path)
    assert sgcjax.load(path).levels == model.levels
    assert_frame_equal(sgcjax.load(path).impute(table), model.impute(table))


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    before = path.read_bytes()
    monkeypatch.setattr(archive.np, "save", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fitted("rank").save(path)
    with pytest.raises(SGCError, match="only be stored by pickling"):
        to_json(object())
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_damage_is_reported_or_harmless(path):
    whole = path.read_bytes()
    for content in (b"", b"x,y\n1,2\n", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(SGCError, match="is damaged, or is not a model"):
            sgcjax.load(path)
    for place in np.linspace(0, len(whole) - 1, 60, dtype=int):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            loaded = sgcjax.load(path)
        except SGCError:
            continue
        loaded.save(path)
        assert path.read_bytes() == whole
    with pytest.raises(SGCError, match="Cannot read"):
        sgcjax.load(path.with_name("absent"))


@pytest.mark.parametrize("array", [np.array([{}] * 7), np.zeros(3)], ids=["pickle", "shape"])
def test_a_foreign_array_is_refused(path, array):
    np.save(buffer := io.BytesIO(), array)
    rewrite(path, {"likelihood/correlation.npy": buffer.getvalue()})
    with pytest.raises(SGCError, match="damaged"):
        sgcjax.load(path)


def peak_bytes_of_refusal(path):
    tracemalloc.start()
    try:
        with pytest.raises(SGCError, match="is damaged"):
            sgcjax.load(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("entry", ["pairwise/tau", "columns/0/values", "columns/0/codes"])
def test_an_array_that_claims_to_be_huge_is_refused_before_it_is_allocated(path, entry):
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), claim)
    rewrite(path, {f"{entry}.npy": buffer.getvalue()})
    assert peak_bytes_of_refusal(path) < 10**7


@pytest.mark.parametrize("entry", ["model.json", "pairwise/tau.npy"])
def test_an_entry_that_expands_too_far_is_refused_before_it_is_read(path, entry):
    rewrite(path, {entry: b" " * 4 * 10**7})
    assert peak_bytes_of_refusal(path) < 10**7


def test_the_reference_file_with_an_overstated_array_is_damaged():
    assert peak_bytes_of_refusal(shared("inputs/overstated_array.sgc")) < 10**7


def test_a_header_with_any_one_wrong_value_opens_or_is_called_damaged(path):
    sgcjax.fit(gappy(60), TYPES, strata=np.arange(60) % 2).save(path)
    with zipfile.ZipFile(path) as saved:
        header = json.loads(saved.read("model.json"))
    refused = set()
    for part in header, header["columns"][0]:
        for key, right in list(part.items()):
            for part[key] in [None, -1, 10**30, 1e400, "x", [], ["x"], [[]], {"a": 1}]:
                rewrite(path, {"model.json": json.dumps(header)})
                try:
                    sgcjax.load(path).types.to_dict()
                except sgcjax.InputError:
                    refused.add(key)
            part[key] = right
    assert refused >= {"format", "version", "n_rows", "floor", "columns", "design", "type"}


def test_later_fields_are_ignored_but_a_later_version_is_refused(path):
    amend_header(path, later="field")
    rewrite(path, {"later/array.npy": b""})
    assert_same_rows(sgcjax.load(path), fitted())
    amend_header(path, version=archive.VERSION + 1, written_by="9.0", columns=None)
    with pytest.raises(SGCError, match=r"newer sgcjax \(9.0\).*Upgrade"):
        sgcjax.load(path)


def test_files_of_version_1_still_open():
    """These synthetic models must open in every later release. Never write them again."""
    result = sgcjax.load(RELEASED / "saved_v1_rank.sgc").regress("crp")
    coef = [0.058914, 0.014179, 0.129334, -0.085459, 0.772016]
    np.testing.assert_allclose(result.coef, coef, atol=1e-6)
    se = [0.168485, 0.143718, 0.135811, 0.161327, 0.076445]
    np.testing.assert_allclose(result.se, se, atol=1e-6)

    row = {"age": 70, "crp": np.nan, "alcohol": 0, "health": 4, "smoker": "yes", "score": 2.5}
    found = sgcjax.load(RELEASED / "saved_v1_likelihood.sgc").latent([row])
    expected = [[0.124102, 1.225168, -0.769794, 0.92178, 1.024273, 1.464002]]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_files_of_versions_2_and_3_still_open():
    """These synthetic models must open in every later release. Never write them again."""
    for version, coef, se in [
        (2, [0.277947, 0.507106], [0.078742, 0.162116]),
        (3, [0.27965, 0.483829], [0.080462, 0.156722]),
    ]:
        result = sgcjax.load(RELEASED / f"saved_v{version}.sgc").regress("months")
        np.testing.assert_allclose([result.coef, result.se], [coef, se], atol=1e-6)


def test_a_likelihood_fit_of_version_4_still_opens():
    """This synthetic model must open in every later release. Never write it again."""
    model = sgcjax.load(RELEASED / "saved_v4.sgc")
    result, risks = (
        model.regress("months"),
        model.predict_proba(trial(120)[:2], "months", cuts=[24]),
    )
    np.testing.assert_allclose(result.coef, [-0.540686, 0.479083], atol=1e-6)
    np.testing.assert_allclose(risks.iloc[:, 0], [0.534664, 0.195819], atol=1e-6)
    # The errors are worked out afresh, from simulated probabilities.
    np.testing.assert_allclose(result.se, [0.080654, 0.188206], rtol=1e-3)


def test_an_old_likelihood_fit_has_no_errors_even_when_saved_again(tmp_path):
    old = sgcjax.load(RELEASED / "saved_v1_likelihood.sgc")
    old.save(tmp_path / "again.sgc")
    again = sgcjax.load(tmp_path / "again.sgc")
    assert_frame_equal(again.sample(20), old.sample(20))
    with pytest.warns(SGCWarning, match="earlier release"):
        assert again.correlation_se().iloc[0, 1:].isna().all()


def test_draws_past_the_memory_budget_are_refused_before_they_are_read(tmp_path):
    path = Path(shutil.copy(RELEASED / "saved_v3.sgc", tmp_path))
    amend_header(path, posterior={"chains": 1000, "draws": 10**6, "seed": 0, "sweeps": 1})
    with pytest.raises(SGCError, match="draws of this saved model need"):
        sgcjax.load(path)
