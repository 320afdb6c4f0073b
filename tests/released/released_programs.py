"""Programs written against commit 1a669b6, and a plain record of everything that they return.

Running this file with that commit's package writes `interface.json`. The tests run the same
programs with today's package, so the record never changes with the library.
"""

import contextlib
import inspect
import json
import shlex
import tempfile
import warnings
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

import sgcjax
import sgcjax.demo
import sgcjax.sklearn
from sgcjax.cli import main

HERE = Path(__file__).parent
RECORD = HERE / "interface.json"
COLUMNS = {
    "y": ("binary", [0.5], (0.7, 0.2)),
    "grade": ("ordinal", [-0.9, 0.4], (0.8, 0.0)),
    "dose": ("truncated", [0.0], (0.6, 0.1)),
    "x": ("continuous", [], (-0.2, 0.7)),
    "age": ("capped", [0.8], (0.1, 0.7)),
    "score": ("bounded", [-0.9, 0.9], (0.2, 0.6)),
}
TYPES = {name: kind for name, (kind, _, _) in COLUMNS.items()}
DESIGN = {"weights": "w", "strata": "stratum", "clusters": "unit"}
ROWS = 400
# Methods that are recorded by what they return when they are called with no arguments.
CALLED = ("tidy", "conf_int", "wald", "r2_conf_int")


@cache
def table(seed=0, gaps=0.08):
    """A synthetic table with a column of each type."""
    loadings = np.array([loading for *_, loading in COLUMNS.values()])
    truth = loadings @ loadings.T
    np.fill_diagonal(truth, 1)
    cutoffs = {name: cutoffs for name, (_, cutoffs, _) in COLUMNS.items()}
    rows = sgcjax.simulate(truth, TYPES, cutoffs, ROWS, seed=seed).round(4)
    return rows.mask(np.random.default_rng([seed, 1]).random(rows.shape) < gaps)


def survey(inside=True):
    row = np.arange(ROWS)
    return table().assign(w=(1 + row % 3) * inside, stratum=row % 5, unit=row // 5 % 8)


@cache
def model(name="rank"):
    if name == "survey":
        return sgcjax.fit(survey(), TYPES, method="rank", **DESIGN)
    if name == "likelihood":
        return sgcjax.fit(table(), TYPES, method="likelihood")
    if name == "flagged":
        rows = table().copy()
        rows.loc[:199, "x"] = rows.loc[200:, "dose"] = np.nan
        return sgcjax.fit(rows, TYPES, method="rank")
    if name == "projected":
        return sgcjax.fit(table(), TYPES, eigenvalue_floor=0.5, method="rank")
    return sgcjax.fit(table(0 if name == "rank" else name), TYPES, method="rank")


@cache
def completed():
    """Models of one table, with its gaps filled in three ways."""
    return [
        sgcjax.fit(table().fillna(table(seed, 0.0)), TYPES, method="rank") for seed in (0, 1, 2)
    ]


def pooled(analysis):
    return sgcjax.pool([analysis(each) for each in completed()])


def subgroups():
    halves = (survey(np.arange(ROWS) % 2 == half) for half in (0, 1))
    return [
        sgcjax.fit(half, TYPES, method="rank", **DESIGN).regress("y", ["x", "grade"])
        for half in halves
    ]


def saved(method):
    loaded = sgcjax.load(HERE / f"saved_v1_{method}.sgc")
    outcome = loaded.types.index[0]
    return {"model": loaded, "regress": loaded.regress(outcome), "sample": loaded.sample(3)}


def written():
    """The version and the entries of a newly saved file."""
    with tempfile.TemporaryDirectory() as folder:
        model("survey").save(Path(folder, "model.sgc"))
        with zipfile.ZipFile(Path(folder, "model.sgc")) as archive:
            header = json.loads(archive.read("model.json"))
            entries = dict.fromkeys([*archive.namelist(), *header], True)
    return {"version": header["version"], "entries": entries}


def estimator(name, *arguments):
    features, outcome = table().drop(columns="y"), table(0, 0.0)["y"]
    fitted = getattr(sgcjax.sklearn, name)(*arguments, method="likelihood").fit(features, outcome)
    uses = ("transform", "predict", "predict_proba")
    return {use: getattr(fitted, use)(features[:6]) for use in uses if hasattr(fitted, use)}


def paths(matrix):
    return {"product": matrix[0, 1] * matrix[1, 2], "sum": matrix[0, 1] + matrix[0, 2]}


FEW = ["y", "grade", "x"]
ANALYSES = {
    "correlation_se": lambda m: m.correlation_se(),
    "correlation_tests": lambda m: m.correlation_tests(["y", "dose", "x"]),
    "partial_correlation": lambda m: m.partial_correlation(["y", "dose", "x"]),
    "regress": lambda m: m.regress("y"),
    "marginal": lambda m: m.marginal("y", adjust="dose"),
    "pca": lambda m: m.pca(n_components=2),
    "pcr": lambda m: m.pcr("y", n_components=2),
    "delta": lambda m: m.delta(paths, ["y", "dose", "x"]),
    "effect": lambda m: m.effect("y", "x", -1, 1),
    "factor": lambda m: m.factor(2),
    "weighted_projection": lambda m: m.weighted_projection(),
    "network": lambda m: m.network(penalty=0.1),
    "lasso": lambda m: m.regress("y", penalty="lasso", strength=0.05),
}
PROGRAMS = {
    f"{name} of the {kind} fit": lambda analysis=analysis, kind=kind: analysis(model(kind))
    for kind in ("rank", "survey", "likelihood", "flagged", "projected")
    for name, analysis in {"model": lambda m: m, **ANALYSES}.items()
} | {
    "the paper's variance": lambda: model().regress("y", ["x", "age"], "paper"),
    "the paper's pcr": lambda: model().pcr("y", n_components=2, variance="paper"),
    "several outcomes": lambda: model().regress(["y", "x"], ["grade", "age"]),
    "correlation_cov": lambda: model().correlation_cov([("y", "x"), ("dose", "y")]),
    "the matrix log": lambda: model().correlation_cov([("y", "x")], route="matrix_log"),
    "adjusted p-values": lambda: model().correlation_tests().tidy(0.9, adjust="fdr"),
    "a contrast": lambda: model().regress("y").wald({"x": 1, "age": -1}, value=0.1),
    "a scalar statistic": lambda: model().delta(lambda r: r[0, 1] ** 2),
    "an array statistic": lambda: model().delta(lambda r: r[:2, 2:4]),
    "quantile effects": lambda: model().effect("x", "y", 0, 1, quantile=[0.3, 0.5]),
    "an ordinal effect": lambda: model("survey").effect("grade", "y", 0, 1, at={"x": 0.3}),
    "a likelihood quantile": lambda: model("likelihood").effect("x", "y", 0, 1),
    "oblique factors": lambda: model().factor(2, rotation="oblimin"),
    "principal axes": lambda: model().factor(2, rotation=None),
    "a chosen network": lambda: model().network(weighted=True),
    "ridge": lambda: model().regress(["y", "x"], penalty="ridge"),
    "component scores": lambda: model().pca(n_components=2).scores(table()[:6]),
    "factor scores": lambda: model().factor(2).scores(table()[:6]),
    "latent": lambda: model("likelihood").latent(table()[:6]),
    "impute": lambda: model("likelihood").impute(table()[:12]),
    "impute_intervals": lambda: model().impute_intervals(table()[:12], 0.8),
    "impute_draws": lambda: [draw.notna() for draw in model().impute_draws(table()[:6], 2)],
    "predict": lambda: model().predict(table()[:6], "grade"),
    "predict_proba": lambda: model("likelihood").predict_proba(table()[:6], "x", cuts=[0]),
    "sample": lambda: model().sample(4, seed=1),
    "bootstrap of a regression": lambda: model().bootstrap(lambda m: m.regress("y", FEW[1:]), 5),
    "bootstrap of a survey": lambda: model("survey").bootstrap(lambda m: m.regress("y", "x"), 5),
    "bootstrap of components": lambda: model().bootstrap(lambda m: m.pca(FEW, 2), 5),
    "bootstrap of correlations": lambda: model().bootstrap(lambda m: m.correlation_tests(FEW), 5),
    "bootstrap of loadings": lambda: model().bootstrap(lambda m: m.pca(FEW, 1).loadings, 5),
    "bootstrap of errors": lambda: model().bootstrap(lambda m: m.regress("y", FEW[1:]).se, 5),
    "bootstrap of a number": lambda: model().bootstrap(lambda m: m.regress("y").r2, 5, seed=1),
    "bootstrap of a dict": lambda: model().bootstrap(lambda m: paths(m.correlation.values), 5),
    "bootstrap of an effect": lambda: model().bootstrap(lambda m: m.effect("x", "y", 0, 1), 5),
    "bootstrap of the lasso": lambda: model().bootstrap(ANALYSES["lasso"], 8),
    "pooled regressions": lambda: pooled(lambda m: m.regress("y")),
    "pooled outcomes": lambda: pooled(lambda m: m.regress(["y", "x"], "age")),
    "pooled correlations": lambda: pooled(lambda m: m.correlation_tests(FEW)),
    "pooled pcr": lambda: pooled(ANALYSES["pcr"]),
    "pooled effects": lambda: pooled(ANALYSES["effect"]),
    "pooled statistics": lambda: pooled(ANALYSES["delta"]),
    "pooled tables": lambda: pooled(lambda m: m.regress("y", "x").tidy().assign(df=50)),
    "two groups": lambda: sgcjax.compare(first=model().regress("y"), second=model(1).regress("y")),
    "three groups": lambda: sgcjax.compare(*(model(k).regress("y", FEW[1:]) for k in (0, 1, 2))),
    "compared correlations": lambda: sgcjax.compare(
        *(model(k).correlation_tests(FEW) for k in (0, 1))
    ),
    "compared outcomes": lambda: sgcjax.compare(
        *(model(k).regress(["y", "x"], "age") for k in (0, 1))
    ),
    "compared pcr": lambda: sgcjax.compare(*(ANALYSES["pcr"](model(k)) for k in (0, 1))),
    "subgroups of a survey": lambda: sgcjax.compare(*subgroups()),
    "a format 1 rank fit": lambda: saved("rank"),
    "a format 1 likelihood fit": lambda: saved("likelihood"),
    "a new file": written,
    "CopulaImputer": lambda: estimator("CopulaImputer"),
    "LatentTransformer": lambda: estimator("LatentTransformer"),
    "LatentPCA": lambda: estimator("LatentPCA", 2),
    "CopulaRegressor": lambda: estimator("CopulaRegressor"),
    "CopulaClassifier": lambda: estimator("CopulaClassifier"),
}
COMMANDS = [
    "describe study.csv",
    "correlate study.csv",
    "correlate study.csv --pairs --columns y,grade,x",
    "correlate study.csv --partial",
    "pca study.csv --components 2",
    "pca study.csv --components 2 --loadings",
    "factor study.csv --factors 2",
    "factor study.csv --factors 2 --intervals",
    "network study.csv --penalty 0.1",
    "regress study.csv --outcome y --wald x",
    "regress study.csv --outcome y,x --predictors grade,age",
    "regress study.csv --outcome y --marginal --adjust dose",
    "regress study.csv --outcome y --penalty lasso --strength 0.05",
    "pcr study.csv --outcome y --components 2",
    "pcr study.csv --outcome y --components 2 --by-predictor",
    "effect study.csv --outcome y --predictor x --from -1 --to 1",
    "impute few.csv --model model.sgc",
    "predict few.csv --model model.sgc --outcome y --probabilities",
]


def run_command(line):
    """The JSON that a command prints. The wording of warnings and notes is free to improve."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        table().to_csv("study.csv", index=False)
        table()[:6].to_csv("few.csv", index=False)
        model().save("model.sgc")
        result = CliRunner().invoke(main, shlex.split(f"{line} --format json"))
    assert result.exit_code == 0, result.output
    content = json.loads(result.stdout)
    return content | {"warnings": all(isinstance(text, str) for text in content["warnings"])}


def run_program(name, like=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgcjax.SGCWarning)
        return plain(PROGRAMS[name](), like)


def plain(value, like=None):
    """`value` in JSON's types. Given its record `like`, only the recorded attributes are read."""
    like = like if isinstance(like, dict) else {}
    if isinstance(value, pd.DataFrame):
        columns = {repr(name): plain(cells.tolist()) for name, cells in value.items()}
        return {"rows": labels(value.index), "levels": labels(value.columns)[0], "table": columns}
    if isinstance(value, pd.Series):
        return {"rows": labels(value.index), "series": plain(value.tolist())}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item, like.get(str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.10g}") if np.isfinite(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if not type(value).__module__.startswith("sgcjax"):
        return str(value)
    names = list(like) or [name for name in dir(value) if not name.startswith("_")]
    return {name: attribute(value, name, like.get(name)) for name in names}


def labels(index):
    return [[str(name) for name in index.names], [str(label) for label in index.tolist()]]


def attribute(result, name, like):
    value = getattr(result, name)
    if name == "notes":
        return isinstance(value, tuple) and all(isinstance(text, str) for text in value)
    if not callable(value):
        return plain(value, like)
    method = {"signature": signature(value)}
    if name == "summary":
        method["returns"] = isinstance(value(), str) and repr(result) == value()
    elif name in CALLED and (like is None or "returns" in like):
        # Some estimates determine each other, and so have no joint test.
        with contextlib.suppress(*(() if like else (sgcjax.SGCError,))):
            # The released joint test rejected too often, and is now an option.
            classical = {"method": "classical"} if like and name == "wald" else {}
            method["returns"] = plain(value(**classical), like and like["returns"])
    return method


def signature(function):
    """Each argument's name, kind and default."""
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def functions():
    """The arguments of every public function and scikit-learn estimator."""
    modules = (sgcjax, sgcjax.core, sgcjax.plot, sgcjax.sklearn)
    found = {"sgcjax.demo.cohort": {"signature": signature(sgcjax.demo.cohort)}}
    for module, name in [(each, name) for each in modules for name in each.__all__]:
        member = getattr(module, name)
        is_function = callable(member) and (module is sgcjax.sklearn or name[0].islower())
        found[f"{module.__name__}.{name}"] = {"signature": signature(member)} if is_function else {}
    return found


def flags():
    """Each command's arguments and flags, with their defaults and choices."""

    def described(parameter):
        info = parameter.to_info_dict()
        default = info["default"] if isinstance(info["default"], str | int | float) else None
        choices = dict.fromkeys(info["type"].get("choices", ()), True)
        kept = {key: info.get(key) for key in ("required", "nargs", "multiple", "is_flag")}
        return kept | {"default": default or None, "choices": choices}

    return {
        name: {flag: described(each) for each in command.params for flag in each.opts}
        for name, command in main.commands.items()
    }


if __name__ == "__main__":
    parts = {"functions": functions(), "flags": flags()}
    parts |= {f"program: {name}": run_program(name) for name in PROGRAMS}
    parts |= {f"command: {line}": plain(run_command(line)) for line in COMMANDS}
    lines = (f"{json.dumps(name)}: {json.dumps(part)}" for name, part in parts.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
