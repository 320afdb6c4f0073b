from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import sgcjax

WORDS = ["poor", "fair", "good", "very good", "top | best"]


def types_of(run, line):
    return pd.DataFrame(run.json(f"describe {line}")["table"]).set_index("column")


@pytest.mark.parametrize("name", ["types.csv", "types.xlsx"])
def test_a_round_trip_changes_nothing(run, table, name):
    odd = table.rename(columns={"age": "=1+1", "crp": "crp, µg"}).assign(
        smoker=table["smoker"].map({"no": "-", "yes": "=yes"})
    )
    odd.fillna(-99).drop(columns="health").assign(id=range(500)).to_csv("study.csv", index=False)
    run(f"describe study.csv --missing -99,-98 -o {name}")
    assert run.json(f"describe study.csv --types {name}") == run.json(
        "describe study.csv --missing -99,-98"
    )
    before = run.json("correlate study.csv --missing -99")
    assert run.json(f"correlate study.csv --types {name}") == before
    assert "'id' (an identifier" in before["warnings"][0]


def test_a_labelled_file_keeps_its_order_labels_and_warnings(run, table):
    labels = {"health": dict(enumerate(WORDS, 1)), "died": {0: "No", 1: "Yes", 9: "Refused"}}
    rows = table.assign(died=table["died"].mask(table.index < 20, 9))
    pyreadstat.write_sav(
        rows, "study.sav", column_labels={"age": "Years"}, variable_value_labels=labels
    )
    run("describe study.sav -o types.csv")
    found = types_of(run, "study.sav")
    assert found.loc["age", "label"] == "Years"
    assert found.loc["health", "levels"] == 'poor | fair | good | very good | "top | best"'
    assert found.loc["died", "values"] == "No | Yes | Refused"
    before = run.json("correlate study.sav")
    assert run.json("correlate study.sav --types types.csv") == before
    assert "'died' has 'Refused' (20)" in before["warnings"][0]


def test_columns_that_are_not_modelled_have_a_reason(run, table, model):
    table.assign(
        town=np.resize(["Ayr", "Bude", "Cork"], 500),
        seen=pd.date_range("2020-01-01", periods=500),
        key=[f"P{row}" for row in range(500)],
        assay=["lost", *range(499)],
        blank=np.nan,
    ).to_csv("study.csv", index=False)
    found = types_of(run, "study.csv")
    reasons = {
        "town": "it is a covariate",
        "seen": "dates",
        "key": "names or free text",
        "assay": "line 2",
        "blank": "empty",
    }
    for name, reason in reasons.items():
        assert found.loc[name, "type"] == ("skip" if name in ("assay", "blank") else "")
        assert reason in found.loc[name, "note"]
    assert found.loc["town", "values"] == "Ayr | Bude | Cork"
    assert found.loc["crp", "gaps"] == f"{table['crp'].isna().mean():.1%}"
    assert "'assay'" in run("describe study.csv -o types.csv").stderr
    found = run.column("regress study.csv --types types.csv --outcome died --drop town")
    assert_allclose(found, model.regress("died").coef)
    assert "leaves it out" in run.error("regress study.csv --types types.csv --outcome assay")


def test_edits_apply_as_a_spreadsheet_saves_them(run, table):
    rows = table.assign(
        health=table["health"].map(dict(enumerate(WORDS, 1))),
        age=table["age"].clip(65, 75),
        extra=1,
    )
    rows.fillna({"crp": 999}).to_csv("study.csv", index=False)
    Path("types.csv").write_text(
        "Column;Type;Levels;Missing;Label\r\n"
        'health;Ordinal;"poor|fair | good | very good | ""top | best""";;Santé\r\n'
        "crp;;;998 | 999;\r\nsmoker;;yes | no;;\r\nage;bounded;;;\r\nextra;skip\r\n;;;;\r\n",
        encoding="cp1252",
    )
    said = run("fit study.csv --types types.csv -o model.sgc").stderr
    assert "no row for 'died'" in said
    found = sgcjax.load("model.sgc")
    expected = sgcjax.fit(
        rows.drop(columns="extra"),
        {"age": "bounded"},
        levels={"health": WORDS, "smoker": ["yes", "no"]},
    )
    pd.testing.assert_frame_equal(found.correlation, expected.correlation)
    assert found.labels == {"health": "Santé"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("column,type\nagee,continuous", "row 2 of types.csv: 'agee'. Did you mean 'age'"),
        ("column,type\nage,contnuous", "Did you mean 'continuous'"),
        ("column,type\nage,\nage,skip", "repeated in row 3"),
        ('column,missing\nage,"7, 9"', "Put | between codes"),
        ("column,missing\nage,7,9", "more cells than headings"),
        ("column,type\nage,weights\ncrp,weights", "second column"),
        ("column,levels\nsmoker,no | often", "its levels in the types file"),
        ("a,b\n1,2", "not a types file"),
        ("", "not a types file"),
    ],
)
def test_mistakes_are_located(run, content, message):
    Path("types.csv").write_text(content)
    assert message in run.error("fit study.csv --types types.csv")


def test_describe_notes_codes_repeats_and_ambiguous_numbers(run, table):
    rows = table[["died", "health"]].assign(
        age=table["age"].round().mask(table.index < 9, -99).astype(int),
        pay=np.resize(["950", "1.200"], 500),
        one="a",
        two="b",
    )
    names = [*rows.columns[:4], "Other", "Other"]
    rows.set_axis(names, axis=1).to_csv("study.csv", sep=";", index=False)
    found = types_of(run, "study.csv")
    assert "read as gaps: 'age' has -99 (9)" in found.loc["age", "note"]
    assert "--decimal" in found.loc["pay", "note"]
    assert found["type"].tolist() == ["binary", "ordinal", "", "skip", "skip"]
    assert "--decimal" in run.error("fit study.csv --drop Other")
    assert run("fit study.csv --drop pay,Other --missing -99").stderr == ""


def test_codes_for_gaps_are_read_as_gaps_unless_they_are_kept(run, table):
    coded = table.assign(age=table["age"].mask(table.index < 50, -99))
    coded.to_csv("coded.csv", index=False)
    line = "correlate coded.csv --columns age,crp --pairs"
    assert "keep them with --missing keep-codes" in run(line).stderr
    assert run.column(line) == run.column(f"{line} --missing -99")
    assert run.column(line) != run.column(f"{line} --missing keep-codes")
