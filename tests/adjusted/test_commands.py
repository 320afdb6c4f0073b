from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.conftest import Shell

import sgcjax

STUDY = "study.csv --covariates sex,site --censored months died"


@pytest.fixture
def run(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study.to_csv("study.csv", index=False)
    return Shell()


def test_flags_a_types_file_and_a_saved_model_all_give_pythons_result(run, model):
    expected = model.regress("months", ["x"])
    run(f"describe {STUDY} -o types.csv")
    assert "died,event for months" in Path("types.csv").read_text("utf-8")
    run("fit study.csv --types types.csv --method rank -o model.sgc")
    for source in (
        f"{STUDY} --method rank",
        "study.csv --types types.csv --method rank",
        "model.sgc",
    ):
        found = run.json(f"regress {source} --outcome months --predictors x,sex")
        np.testing.assert_allclose([row["se"] for row in found["table"]], expected.se, rtol=1e-6)
        assert found["term_tests"][0]["term"] == "site"
    assert "--covariates cannot change a saved model" in run.error("pca model.sgc --covariates x")


def test_effects_subsets_and_interactions(run, model, study, fit):
    line = f"effect {STUDY} --outcome months --predictor sex --from female --to male --adjust x"
    expected = model.effect(
        "months", "sex", "female", "male", adjust="x", cuts=20, average=True, scale="ratio"
    )
    np.testing.assert_allclose(
        run.column(f"{line} --method rank --cuts 20 --average --scale ratio"),
        expected.estimate,
        rtol=1e-6,
    )
    line = "regress study.csv --outcome y --predictors x --covariates sex:site --subset site a,b"
    assert run.column(line, "term") == ["x", "sex[male]", "site[b]", "sex[male]:site[b]"]
    assert "No row has 'z' in 'site'" in run.error(line.replace("a,b", "z"))
    assert run.column("regress study.csv --outcome y --predictors x --covariates auto", "term")[
        1:
    ] == ["sex[male]", "site[b]", "site[c]"]


def test_the_report_and_impute_go_on_past_nominal_columns(run, study):
    rows = study.assign(
        site=study["site"].mask(study.index < 4), town=[f"t{k % 300}" for k in range(500)]
    )
    rows.to_csv("study.csv", index=False)
    said = run("impute study.csv --censored months died -o filled.csv").stderr
    assert "Left out of the model: 'town'" in said
    assert "in 'site' gaps count as" in said
    assert pd.read_csv("filled.csv").notna().all(axis=None)
    run(
        "report study.csv --outcome months --censored months died --covariates sex "
        "--predictors x,site --effect sex female male --cuts 20 --average"
    )
    page = Path("report.html").read_text("utf-8")
    for text in (
        "Survival by sex",
        "site[c]",
        "Joint tests of the covariates",
        "Averaged over the rows",
    ):
        assert text in page
    assert "not in the model: y, ill, grade, dose, town" in page


@pytest.mark.parametrize(
    "options",
    [
        "--outcome months --predictors x --censored died months",
        "--outcome y --predictors died --censored months died",
        "--outcome y --columns y,died --censored months died",
        "--outcome y --covariates died --censored months died",
        "--outcome y --covariates months --censored months died",
        "--outcome y --weights died --censored months died",
        "--outcome y --censored months months",
        "--outcome months --censored months died --censored months ill",
    ],
)
def test_censoring_is_never_dropped_in_silence(run, options):
    assert "--censored TIME EVENT" in run.error(f"regress study.csv {options}")


@pytest.mark.parametrize(
    "line",
    [
        "regress --predictors x",
        "regress --predictors x --marginal",
        "regress --columns survival,x,died",
        "effect --predictor x --from 0 --to 1 --unadjusted",
        "report --predictors x",
    ],
)
def test_an_uncensored_time_is_warned_of_once(run, study, line):
    study.rename(columns={"months": "survival"}).to_csv("study.csv", index=False)
    said = run(f"{line} study.csv --outcome survival").stderr
    assert said.count("looks like a follow-up time") == 1
    assert "--censored survival died." in said


def test_a_time_is_known_by_an_indicator_in_the_file_or_by_a_plain_name(run, study):
    study.rename(columns={"months": "time"}).to_csv("study.csv", index=False)
    assert "--censored time died" in run("regress study.csv --outcome time --predictors x").stderr
    rows = study[["months", "x"]]
    with pytest.warns(sgcjax.SGCWarning, match="follow-up time"):
        sgcjax.fit(rows.set_axis(["followup_days", "x"], axis=1)).regress("followup_days")
    assert not sgcjax.fit(rows.set_axis(["followup", "x"], axis=1)).regress("followup").notes
