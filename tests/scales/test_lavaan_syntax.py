"""Markers, labels and fixed values mean what they mean in lavaan.

The stored solutions are lavaan 0.7.2's for a synthetic correlation matrix, as written by
`python experiments/studies lavaan_syntax`.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import scales

from sgcjax.analyses.scales.geometry import column_space, weighted_slopes
from sgcjax.analyses.scales.search import best_solution, check_identified
from sgcjax.analyses.scales.solutions import find_fault
from sgcjax.analyses.scales.specification import Specification
from sgcjax.data.encode import encode
from sgcjax.data.syntax.parser import parse

MATRIX, *SOLUTIONS = json.loads(Path(__file__).with_name("lavaan_solutions.json").read_text())
TABLE = encode(pd.DataFrame(np.random.default_rng(0).normal(size=(50, 12)), columns=scales.ITEMS))


def case(solution):
    generated = solution["model"].startswith("f1")
    return pytest.param(solution, id=solution["model"], marks=[pytest.mark.slow] * generated)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("theirs", [case(solution) for solution in SOLUTIONS])
def test_the_standardized_solution_is_lavaans(theirs):
    model = Specification.of(parse(theirs["model"]), TABLE)
    check_identified(model)
    among = np.array(MATRIX)[np.ix_(model.columns, model.columns)]
    pairs = among[np.triu_indices(len(among), 1)]
    weights = np.ones(len(pairs))
    solution = best_solution(model, pairs, weights)
    assert find_fault(model, solution, weights) is None
    assert len(pairs) - column_space(weighted_slopes(solution, weights)).shape[1] == theirs["df"]

    def parameter(name):
        lhs, op, rhs = name.split()
        return (op, *(sorted([lhs, rhs]) if op == "~~" else [lhs, rhs]))

    names = [*map(str, model.entries), *(f"{d.name} := {d.text}" for d in model.syntax.definitions)]
    ours = dict(zip(map(parameter, names), solution.prediction.estimates, strict=False))
    expected = {parameter(name): value for name, value in theirs["estimates"].items()}
    # lavaan's variances are held at 1 by a weight of 10,000, and so not exactly.
    assert ours == pytest.approx(expected, abs=1e-4)
