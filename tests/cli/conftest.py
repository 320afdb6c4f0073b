import json
import shlex

import pytest
from click.testing import CliRunner

import sgcjax
from sgcjax.cli import main
from sgcjax.demo import cohort


@pytest.fixture(scope="session")
def table():
    return cohort(n=500)[["died", "age", "crp", "health", "smoker"]].round(2)


@pytest.fixture(scope="session")
def model(table):
    return sgcjax.fit(table)


class Shell:
    """Runs commands in this process, and fails on any exception that would be a traceback."""

    def __call__(self, line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def json(self, line):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self(f"{line} --format json").stdout, parse_constant=refuse)

    def column(self, line, name="estimate"):
        return [row[name] for row in self.json(line)["table"]]

    def error(self, line, status=1):
        result = self(line, status)
        assert result.stdout == ""
        return result.stderr.splitlines()[-1]


@pytest.fixture
def run(table, tmp_path, monkeypatch):
    """A shell in an empty folder but for the synthetic `study.csv`."""
    monkeypatch.chdir(tmp_path)
    table.to_csv("study.csv", index=False)
    return Shell()
