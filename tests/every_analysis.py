"""One call of each analysis that gives a result, on the columns of `two_factors`."""

import numpy as np

import sgcjax

COLUMNS = {
    "y": ("binary", [0.3], (0.75, 0.1)),
    "grade": ("ordinal", [-0.9, 0.4], (0.8, 0.0)),
    "dose": ("truncated", [-0.4], (0.7, 0.2)),
    "x": ("continuous", [], (0.1, 0.7)),
    "age": ("capped", [0.8], (0.2, 0.65)),
    "score": ("bounded", [-0.9, 0.9], (0.0, 0.6)),
}
TYPES = {name: kind for name, (kind, _, _) in COLUMNS.items()}
LOADINGS = np.array([loadings for *_, loadings in COLUMNS.values()])
ANALYSES = {
    "correlation_tests": lambda model: model.correlation_tests(),
    "partial_correlation": lambda model: model.partial_correlation(),
    "regress": lambda model: model.regress("y"),
    "several outcomes": lambda model: model.regress(["y", "x"]),
    "marginal": lambda model: model.marginal("y", adjust="grade"),
    "lasso": lambda model: model.regress("y", penalty="lasso", strength=0.05),
    "pcr": lambda model: model.pcr("y", n_components=2),
    "probability effect": lambda model: model.effect("y", "x", -1, 1, adjust="grade"),
    "quantile effect": lambda model: model.effect("x", "y", 0, 1, adjust="age"),
    "pca": lambda model: model.pca(n_components=2),
    "factor": lambda model: model.factor(2, rotation="oblimin"),
    "sem": lambda model: model.sem(
        "f =~ y + grade + a*dose; g =~ x + age + score; g ~ b*f; c := a*b"
    ),
    "reliability": lambda model: model.reliability(["y", "grade", "dose"]),
    "cutoff_tests": lambda model: model.cutoff_tests(),
    "network": lambda model: model.network(penalty=0.05),
    "weighted_projection": lambda model: model.weighted_projection(),
    "delta": lambda model: model.delta(lambda r: {"a": r[0, 1] * r[1, 2], "b": r[3, 4] ** 2}),
}


def two_factors(seed=0, loadings=LOADINGS, n=1000):
    """A synthetic table with a column of each type."""
    truth = loadings @ loadings.T
    np.fill_diagonal(truth, 1)
    cutoffs = {name: cutoffs for name, (_, cutoffs, _) in COLUMNS.items()}
    return sgcjax.simulate(truth, TYPES, cutoffs, n, seed=seed)


def public_values(result):
    """Every public attribute that the result has, other than its methods."""
    names = (name for name in dir(result) if name[0] != "_" and hasattr(result, name))
    return {name: value for name in names if not callable(value := getattr(result, name))}
