import numpy as np
import pytest
from every_analysis import TYPES, two_factors

import sgcjax
from sgcjax.estimators import automatic

pytestmark = pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")


def with_arm(n=1000):
    return two_factors(n=n).assign(arm=np.resize(["north", "south", "west"], n))


def with_dependent_gaps():
    table = two_factors()
    return table.assign(grade=table["grade"].mask(table["x"] > 0.3))


@pytest.mark.parametrize(
    ("table", "method", "reason"),
    [
        (two_factors(), "rank", "sound here"),
        (two_factors(n=299), "likelihood", "fewer than 50 rows for each column"),
        (with_arm(), "likelihood", "covariates"),
        (with_dependent_gaps(), "likelihood", "gaps depend on observed values"),
        (two_factors().assign(y=lambda t: t["x"] > 1), "likelihood", "over the rank fit"),
    ],
)
def test_the_rank_fit_is_kept_only_where_it_is_sound(table, method, reason, tmp_path):
    sgcjax.fit(table, TYPES).save(tmp_path / "model.sgc")
    model = sgcjax.load(tmp_path / "model.sgc")
    assert model.method == method
    assert reason in str(model)


def test_a_very_large_table_keeps_the_rank_fit_and_says_what_that_is(monkeypatch):
    monkeypatch.setattr(automatic, "MOST_CELLS", 5000)
    model = sgcjax.fit(with_arm(), TYPES)
    assert model.method == "rank"
    assert "fitted by each pair's likelihood" in str(model)
    assert "so large a table" in str(model)


def test_a_projected_regression_holds_no_numbers_and_names_the_remedy():
    rows = np.random.default_rng(0).standard_normal((12, 12))
    result = sgcjax.fit(rows, method="rank").regress(0)
    assert result.tidy()["estimate"].isna().all()
    [text] = [str(each) for each in result.notes if each.code == "singular"]
    assert text.index('method="likelihood"') < text.index("drop or merge")
