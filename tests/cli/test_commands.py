"""Each command gives the library's numbers."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sgcjax
from sgcjax.cli import main


def test_demo(run):
    assert "beside the truth" in run("demo").stdout


def test_regress_in_each_format(run, model):
    expected = model.regress("died")
    assert run("regress study.csv --outcome died").stdout == f"{expected.summary()}\n"
    printed = run("regress study.csv --outcome died --format csv --level 0.9").stdout
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed)), expected.tidy(0.9))
    found = run.json("regress study.csv --outcome died --wald age,crp")
    assert found["r2"] == pytest.approx(expected.r2)
    assert found["wald"]["pvalue"] == pytest.approx(expected.wald(["age", "crp"]).pvalue)
    assert found["warnings"] == []
    run("regress study.csv --outcome died -o table.xlsx --plot forest.png")
    assert_allclose(pd.read_excel("table.xlsx")["se"], expected.se)
    assert Path("forest.png").read_bytes().startswith(b"\x89PNG")


def test_regress_options(run, model):
    found = run.column("regress study.csv --outcome died --marginal --adjust age")
    assert_allclose(found, model.marginal("died", adjust=["age"]).coef)
    found = run.column("regress study.csv --outcome died --variance paper", "se")
    assert_allclose(found, model.regress("died", variance="paper").se)
    line = "regress study.csv --outcome died --penalty ridge --strength 0.5"
    assert_allclose(run.column(line), model.regress("died", penalty="ridge", strength=0.5).coef)
    assert run.column(line, "se") == [None] * 4


def test_named_predictors_spare_the_other_columns(run, table, model):
    table.assign(assay=["lost", *range(499)]).to_csv("study.csv", index=False)
    assert "--drop" in run.error("regress study.csv --outcome died")
    found = run.column(
        "regress study.csv --outcome died --predictors crp,age --predictors health,smoker"
    )
    assert_allclose(found, model.regress("died", ["crp", "age", "health", "smoker"]).coef)


def test_correlate(run, model):
    assert_allclose(run.column("correlate study.csv --plot r.pdf", "age"), model.correlation["age"])
    assert Path("r.pdf").read_bytes().startswith(b"%PDF")
    pairs = pd.DataFrame(run.json("correlate study.csv --pairs")["table"])
    assert_allclose(pairs["se"], model.correlation_tests().tidy()["se"])
    assert pairs["rows"].tolist() == model.diagnostics["rows"].tolist()
    found = run.column("correlate study.csv --partial", "age")
    assert_allclose(found, model.partial_correlation().estimate["age"])


def test_components(run, model, table):
    pca = model.pca(n_components=1)
    line = "pca study.csv --components 1"
    assert_allclose(
        run.column(f"{line} --scores s.csv --scree s.svg", "eigenvalue"), pca.eigenvalues
    )
    assert_allclose(run.column(f"{line} --loadings", "PC1"), pca.loadings["PC1"])
    scores = pd.read_csv("s.csv")
    assert_allclose(scores[["age", "PC1"]], np.column_stack([table["age"], pca.scores(table)]))
    pcr = model.pcr("died", n_components=1)
    line = "pcr study.csv --outcome died --components 1"
    assert_allclose(run.column(line), pcr.coef)
    assert_allclose(run.column(f"{line} --by-predictor"), pcr.by_predictor.coef)


def test_network_factor_and_effect(run, model):
    found = run.column("network study.csv --penalty 0.1 --plot n.svg", "partial_correlation")
    assert_allclose(found, model.network(penalty=0.1).edges["partial_correlation"])
    assert_allclose(
        run.column("factor study.csv --factors 1", "F1"), model.factor(1).loadings["F1"]
    )
    line = "effect study.csv --outcome died --predictor smoker --from no --to yes --at age 70"
    assert_allclose(
        run.column(line), model.effect("died", "smoker", "no", "yes", at={"age": 70}).estimate
    )


def test_survey_design(run, table):
    rng = np.random.default_rng(0)
    survey = table.assign(
        w=rng.uniform(1, 5, 500), s=np.arange(500) % 5, c=rng.integers(6, size=500)
    )
    survey.to_csv("survey.csv", index=False)
    expected = sgcjax.fit(survey, weights="w", strata="s", clusters="c").regress("died")
    design = "--weights w --strata s --clusters c"
    assert_allclose(run.column(f"regress survey.csv --outcome died {design}", "se"), expected.se)
    run(f"describe survey.csv {design} -o types.csv")
    assert_allclose(
        run.column("regress survey.csv --outcome died --types types.csv", "se"), expected.se
    )
    for name, command in main.commands.items():
        given = {option.name for option in command.params}
        assert name == "demo" or given >= {"weights", "strata", "clusters", "types", "sheet"}


def test_a_saved_model_stands_in_for_its_file(run, model, table):
    assert run("fit study.csv -o model.sgc").stdout == f"{model}\n"
    assert_allclose(run.column("regress model.sgc --outcome died", "se"), model.regress("died").se)
    assert run.column("correlate model.sgc --columns crp,age", "column") == ["crp", "age"]
    line = "correlate model.sgc --columns crp,age --pairs"
    assert run.column(line, "rows") == [table["crp"].count()]
    assert "--weights cannot change" in run.error("regress model.sgc --outcome died --weights age")
    assert "needs a table" in run.error("impute model.sgc")
    table.drop(columns="died").to_csv("new.csv", index=False)
    found = run.column(
        "predict new.csv --model model.sgc --outcome died --probabilities", "P(died: 1)"
    )
    assert_allclose(found, model.predict_proba(table, "died")[1])
    run("fit study.csv -o bare.sgc --no-rows")
    assert run.column("regress bare.sgc --outcome died", "se") == [None] * 4


def test_reader_options(run, table):
    table.rename(columns={"age": "věk"}).to_csv(
        "odd.txt", sep=":", decimal=",", encoding="cp1250", index=False
    )
    line = "describe odd.txt --separator : --decimal , --encoding cp1250 --header 1"
    assert run.json(line)["table"][1] == run.json("describe study.csv")["table"][1] | {
        "column": "věk"
    }
    table.to_csv("bare.csv", header=False, index=False)
    assert "--header 0" in run.error("describe bare.csv")
    assert run.json("describe bare.csv --header 0")["n_rows"] == 500
    with pd.ExcelWriter("book.xlsx") as book:
        table.to_excel(book, sheet_name="all", index=False)
        table[:50].to_excel(book, sheet_name="few", index=False)
    assert run.json("describe book.xlsx --sheet few")["n_rows"] == 50


def test_check_gives_the_tests_and_draws_them(run):
    found = run.json("check study.csv --outcome died --predictors age,crp --plot check.svg")
    assert found["flagged"] == []
    assert {row["second"] for row in found["table"]} >= {"age", "crp"}
    assert "Share with died above" in Path("check.svg").read_text("utf-8")
    assert "Check of the model for every pair" in run("check study.csv --columns age,crp").stdout
