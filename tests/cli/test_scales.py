"""The commands for scales give the library's numbers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import scales

import sgcjax

SYNTAX = "f1 =~ x1 + x2 + x3 + x4"


@pytest.fixture
def items(run):
    table, groups = scales.two_groups(np.random.default_rng(0), 500, scales.LIKERT)
    table = table.iloc[:, :4]
    table.assign(site=np.array(["<b>north", "=south"])[groups]).to_csv("items.csv", index=False)
    Path("model.txt").write_text(SYNTAX, "utf-16")
    return sgcjax.fit(table), groups


def test_sem_takes_a_file_or_the_text_and_reads_only_its_columns(run, items):
    expected = items[0].sem(SYNTAX)
    found = run.json("sem items.csv --syntax model.txt --scores scores.csv --plot paths.svg")
    assert [row["se"] for row in found["table"]] == pytest.approx(list(expected.se))
    assert found["fit_measures"] == pytest.approx(expected.fit_measures.to_dict())
    assert list(pd.read_csv("scores.csv"))[-2:] == ["site", "f1"]
    indices = run.column(f"sem items.csv --syntax '{SYNTAX}' --modifications", "mi")
    assert indices == pytest.approx(list(expected.modification_indices()["mi"]))
    assert "Line 1 of the model: 'x44'" in run.error("sem items.csv --syntax 'f =~ x1 + x44'")
    assert "overwrite" in run.error("sem items.csv --syntax model.txt -o model.txt")


def test_invariance_takes_groups_that_cannot_be_modelled(run, items):
    expected = items[0].invariance(SYNTAX, items[1])
    line = "invariance items.csv --syntax model.txt --groups site"
    assert run.column(line, "chisq") == pytest.approx(list(expected.tests["chisq"]))
    assert "'=south,f1" in run(f"{line} --means --format csv").stdout


def test_reliability_nfactors_and_centrality(run, items):
    model = items[0]
    found = run.column("reliability items.csv --drop site")
    assert found == pytest.approx(list(model.reliability().estimate))
    assert run.json("nfactors items.csv --drop site --replicates 20 --plot n.svg")["suggested"] == 1
    found = run.column("centrality items.csv --drop site --penalty 0.1 --plot c.svg", "strength")
    assert found == pytest.approx(list(model.network(penalty=0.1).centrality["strength"]))


def test_the_report_has_a_section_for_each_and_keeps_names_as_text(run, items):
    run("report items.csv --drop site --scale x1,x2,x3,x4 --sem model.txt --groups site")
    page = Path("report.html").read_text("utf-8")
    for heading in "Reliability", "Structural model", "Invariance":
        assert f">{heading}</h2>" in page
    assert f"{items[0].reliability().omega:.3f}" in page
    assert "&lt;b&gt;north" in page
    assert "<b>" not in page


@pytest.mark.slow
def test_the_report_compares_groups_whose_column_became_a_covariate(run, items):
    pd.read_csv("items.csv").assign(town=np.resize(["a", "b", "c"], 1000)).to_csv(
        "more.csv", index=False
    )
    run("report more.csv --sem model.txt --groups site")
    page = Path("report.html").read_text("utf-8")
    assert "Given the covariates &#39;town&#39;" in page
    assert "Each step&#39;s test against the one before" in page
