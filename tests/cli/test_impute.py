from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sgcjax


def as_text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


@pytest.fixture
def extras():
    """Columns that reading as numbers and gaps would change."""
    return {
        "id": [f"{row:05}" for row in range(500)],
        "country": np.resize(["NA", "FR", "", "DE"], 500),
        "code": np.resize(["250.10", "250.1", "008.45"], 500),
        "card": [str(10**20 + row) for row in range(500)],
    }


def test_impute_fits_as_python_does_and_passes_the_rest_through(run, table, extras):
    table.assign(**extras).to_csv("study.csv", index=False)
    lines = Path("study.csv").read_text().splitlines()
    Path("study.csv").write_text(
        "\n".join(["A title", "", *lines[:9], "", *lines[9:], "", "Source: made up"])
    )
    run(f"impute study.csv --drop {','.join(extras)} -o filled.csv")
    expected = sgcjax.fit(table).impute(table)
    pd.testing.assert_frame_equal(
        pd.read_csv("filled.csv")[table.columns], expected, check_dtype=False, check_exact=True
    )
    assert as_text("filled.csv")[list(extras)].equals(pd.DataFrame(extras))


def test_excel_text_and_row_names_pass_through(run, table, extras):
    rows = table.assign(id=extras["id"], dose=0.5).set_axis([f"p{row}" for row in range(500)])
    rows.to_excel("study.xlsx")
    found = pd.DataFrame(run.json("impute study.xlsx --drop id,dose --method rank")["table"])
    assert found["id"].tolist() == extras["id"]
    assert found[""].tolist() == rows.index.tolist()
    assert (found["dose"] == 0.5).all()


def test_missing_codes_are_filled(run, table, model):
    table.fillna(-99).to_csv("study.csv", index=False)
    found = run.column("impute study.csv --missing -99 --method rank", "crp")
    assert found == model.impute(table)["crp"].tolist()


def test_draws_from_a_saved_model(run, table, model):
    model.save("model.sgc")
    run("impute study.csv --model model.sgc --draws 2 --seed 3 -o draws.parquet")
    found = pd.read_parquet("draws.parquet")
    assert found["draw"].tolist() == [1] * 500 + [2] * 500
    assert found["crp"].tolist() == pd.concat(model.impute_draws(table, 2, 3))["crp"].tolist()


def test_unmodelled_columns_pass_through_around_skipped_rows(run, table):
    words = np.resize(["+ve", "-ve"], 500)
    rows = table.assign(one=words, two="007").rename(columns={"one": "Other", "two": "Other"})
    rows.insert(0, "id", [f"{row:04}" for row in range(500)])
    lines = rows.to_csv(index=False).splitlines()
    Path("study.csv").write_text("\n".join([*lines[:9], "Mean,0.2,70,1,3,,,", *lines[9:]]))
    for name, output in ("study.csv", "once.csv"), ("once.csv", "twice.csv"):
        run(f"impute {name} --drop id,Other --method rank -o {output}")
    found = as_text("twice.csv")
    assert found["id"].tolist() == rows["id"].tolist()
    assert found.iloc[:, -2:].to_numpy().tolist() == [[f"'{word}", "007"] for word in words]
