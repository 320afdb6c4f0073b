"""Commands replace their own output, and refuse to replace other work."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import sgcjax


def refused(run, monkeypatch, line, path):
    """The error, once it is known to come before any fit and to leave the file as it was."""
    before = Path(path).read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(sgcjax, "fit", lambda *_, **__: pytest.fail("The table was fitted."))
        error = run.error(line)
    assert Path(path).read_bytes() == before
    assert "--force" in error
    return error


@pytest.mark.parametrize("name", ["types.csv", "types.tsv", "types.xlsx"])
def test_an_unedited_types_file_is_replaced_whatever_has_changed(run, table, name):
    table.rename(columns={"age": "=âge  x", "crp": "007"}).to_csv("study.csv", index=False)
    run(f"describe study.csv --missing -99,+7 -o {name}")
    table.to_csv("study.csv", index=False)
    run(f"describe study.csv --drop age -o {name}")
    assert sgcjax.read(name).set_index("column").loc["age", "type"] == "skip"


@pytest.mark.parametrize(
    "edit",
    [
        lambda types: types.assign(label="Mine"),
        lambda types: types[1:],
        lambda types: types.assign(source="the codebook"),
        lambda types: types[["column", "type"]].rename(columns={"column": "name"}),
    ],
)
def test_an_edited_types_file_is_kept(run, monkeypatch, edit):
    run("describe study.csv -o types.csv")
    edit(pd.read_csv("types.csv")).to_csv("types.csv", index=False)
    for command in "describe", "correlate":
        line = f"{command} study.csv -o types.csv"
        assert "has been edited" in refused(run, monkeypatch, line, "types.csv")
    run("describe study.csv -o types.csv --force")
    assert len(pd.read_csv("types.csv").dropna(subset="label")) == 0


def test_a_workbook_with_other_sheets_is_kept(run, monkeypatch):
    line = "correlate study.csv --columns age,crp -o results.xlsx"
    run(line)
    run(line)
    book = openpyxl.load_workbook("results.xlsx")
    book.create_sheet("Notes")
    book.save("results.xlsx")
    assert "has sheets" in refused(run, monkeypatch, line, "results.xlsx")
    run(f"{line} --force")
    assert len(openpyxl.load_workbook("results.xlsx").sheetnames) == 1


def test_a_page_that_was_never_named_is_kept_unless_it_is_a_report(run, monkeypatch):
    line, page = "report study.csv --columns age,crp", Path("report.html")
    page.write_text("<html><body>Minutes</body></html>")
    assert "did not write it" in refused(run, monkeypatch, line, page)
    run(f"{line} -o report.html")
    run(f"{line} --title Again")
    assert "<title>Again" in page.read_text("utf-8")


def test_rows_with_columns_called_name_and_type_are_no_types_file(run, table):
    Path("rows.csv").write_text("name,type,age\nAda,A,36\n")
    run("correlate study.csv --columns age,crp -o rows.csv")
    assert "Ada" not in Path("rows.csv").read_text()
