"""Codes such as 1.1 and 1.10 give the same results as codes that are plainly different."""

import numpy as np
import pytest

CODES = np.array(["1.1", "1.10", "1.2", "2.1"])


@pytest.mark.parametrize(
    "command",
    [
        "regress {} --outcome died --predictors crp --clusters site",
        "regress {} --outcome died --predictors crp --strata site",
        "regress {} --outcome died --predictors crp --subset site {}1.10",
        "predict {} --outcome died --columns died,crp --categorical site",
    ],
)
def test_commands_keep_them_apart(run, table, command):
    sites = np.resize(CODES, len(table))
    table.assign(site=sites).to_csv("dotted.csv", index=False)
    table.assign(site="site" + sites).to_csv("plain.csv", index=False)
    dotted, plain = run(command.format("dotted.csv", "")), run(command.format("plain.csv", "site"))
    assert dotted.stdout == plain.stdout.replace("site1", "1").replace("site2", "2")
    assert "were taken as different codes" in dotted.stderr
