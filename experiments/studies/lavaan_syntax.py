"""What lavaan's sem makes of models with markers, labels and fixed values, for the test suite.

The models are fitted to one synthetic correlation matrix, by unweighted least squares with every
variance held at 1. The output is the file tests/scales/lavaan_solutions.json.
"""

import json

import numpy as np
from support import lavaan, reporting, scales, synthetic

TWO = "f =~ x1 + x2 + x3; g =~ x5 + x6 + x7"
WRITTEN = [
    "f =~ -1*x1 + x2 + x3; g =~ x5 + x6 + x7",
    "f =~ k*x1 + x2 + x3; g =~ k*x7 + x5 + x6",
    "f =~ start(0.8)*x1 + 0.7*x2 + x3; g =~ x5 + x6 + x7",
    "f =~ NA*x1 + a*x1 + b*x2 + x3; g =~ NA*x5 + a*x5 + b*x6 + x7; f ~~ 1*f",
    "f =~ a*x1 + b*x2 + x3; g =~ x5 + c*x6 + x7; half := b/2; c == half + a/2",
    "f =~ x1 + x2 + x3; g =~ 0.8*x5",
    "f =~ x1 + x2 + x3; g =~ 0.8*x5; x5 ~~ 0.3*x5",
    f"{TWO}; h =~ f; g ~ h",
    f"{TWO}; f ~~ v*f; g ~~ v*g",
    "f =~ x1; g =~ x5; h =~ x9; g ~ f; h ~ g; x1 ~~ e*x1; x5 ~~ e*x5; x9 ~~ e*x9",
    "x1 ~ x2 + x5 + x9; x2 ~~ x5",
    "x1 ~ x2 + x5 + x9; x9 ~~ x9",
    "f =~ x1 + x2 + x3; x5 ~ f + x6 + x9 + x10; f ~~ x9",
]
FIRST = ["{}", "{}", "1*{}", "-1*{}", "0.8*{}", "k*{}", "NA*{}"]
LATER = ["{}", "{}", "{}", "{}", "{}", "a*{}", "b*{}", "0.8*{}"]
STRUCTURES = [
    "f1 ~~ f2",
    "f1 ~~ 0.3*f2",
    "f1 ~~ c*f2 + c*f3",
    "f2 ~ p*f1; f3 ~ p*f2",
    "f2 ~ p*f1; f3 ~ q*f2 + 0.2*f1; both := p*q",
    "f2 ~ p*f1; f3 ~ q*f1; p == 1.2*q",
    "f3 ~ f1 + f2; f3 ~~ 0.5*f3",
    "g =~ f1 + f2 + f3",
    "g =~ -1*f1 + w*f2 + w*f3",
    "g =~ 1*f1 + 1*f2 + f3",
]


def generated(rng: np.random.Generator) -> str:
    lines = []
    for factor, (first, *later) in scales.FACTORS.items():
        marker = rng.choice(FIRST)
        # Restrictions that set loadings of opposite signs equal would have no proper solution.
        modifiers = ["{}"] * 2 if marker.startswith("-") else rng.choice(LATER, 2)
        terms = [marker.format(first), *map(str.format, modifiers, later)]
        lines.append(f"{factor} =~ {' + '.join(terms)}")
        if marker == "NA*{}":
            lines.append(f"{factor} ~~ {rng.choice([1, 0.7])}*{factor}")
    return "; ".join([*lines, rng.choice(STRUCTURES)])


def main(arguments: list[str] | None = None) -> None:
    options = reporting.parser(__doc__, "lavaan_syntax", replicates=20).parse_args(arguments)
    rng = np.random.default_rng(0)
    noise = np.triu(rng.normal(0, 0.02, (len(scales.ITEMS),) * 2), 1)
    shared = scales.LOADINGS @ scales.BETWEEN @ scales.LOADINGS.T
    matrix = synthetic.with_unit_diagonal(shared + noise + noise.T).round(3)
    models = [*WRITTEN, *(generated(rng) for _ in range(options.replicates))]
    found = lavaan.solutions(matrix, scales.ITEMS, models)
    proper = [each for each in found if "estimates" in each]
    print(f"lavaan found a proper solution for {len(proper)} of {len(found)} models.")
    lines = [json.dumps(each) for each in (matrix.tolist(), *proper)]
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "lavaan_solutions.json").write_text("[\n" + ",\n".join(lines) + "\n]\n")
