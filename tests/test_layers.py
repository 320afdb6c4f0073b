"""The rules of docs/reference/architecture.md, checked on the package's syntax trees."""

import ast
import re
from pathlib import Path

import pytest

import sgcjax

PACKAGE = Path(sgcjax.__file__).parent
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}
# Each layer may import from itself and from those before it.
LAYERS = [
    ["_messages"],
    ["_errors"],
    ["_atomic", "_extras"],
    ["core"],
    ["runtime"],
    ["data"],
    ["uncertainty"],
    ["estimators"],
    ["analyses", "saving"],
    ["model"],
    ["__init__"],
    ["output", "demo", "sklearn", "gpu_check"],
    ["plot"],
    ["cli"],
    ["__main__"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def modules(*layers):
    return [name for name in TREES if name.split(".")[0] in layers]


def imports(module):
    """The modules of the package that a module imports, without the `sgcjax.` in front."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("sgcjax."):
            for alias in node.names:
                yield f"{node.module.removeprefix('sgcjax.')}.{alias.name}"
        elif isinstance(node, ast.Import):
            names = (alias.name for alias in node.names)
            yield from (n.removeprefix("sgcjax.") for n in names if n.startswith("sgcjax."))
        elif isinstance(node, ast.ImportFrom) and node.module == "sgcjax":
            yield "__init__"


@pytest.mark.parametrize("layer", DEPTH)
def test_imports_go_one_way(layer):
    upward = [
        (module, target)
        for module in modules(layer)
        for target in imports(module)
        if (other := target.split(".")[0]) != layer and DEPTH[other] >= DEPTH[layer]
    ]
    assert upward == []


def test_every_module_is_in_a_layer():
    assert {name.split(".")[0] for name in TREES} == set(DEPTH)


def test_the_core_needs_only_jax_and_numpy():
    roots = {
        (node.module if isinstance(node, ast.ImportFrom) else node.names[0].name).split(".")[0]
        for module in modules("core")
        for node in ast.walk(TREES[module])
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    assert not roots & {"pandas", "scipy", "warnings", "pathlib", "os"}


def test_no_analysis_names_an_estimator_or_a_source_of_uncertainty():
    particular = re.compile(
        r"estimators\.(rank|likelihood|bayes|automatic|methods)\.|\.(DeltaMethod|NoUncertainty)$"
    )
    # The chains themselves belong to the posterior alone.
    analyses = set(modules("analyses")) - {"analyses.chains"}
    assert [(m, t) for m in analyses for t in imports(m) if particular.search(t)] == []


def test_no_analysis_or_front_asks_which_estimator_made_a_fit():
    def asks(node):
        if isinstance(node, ast.Compare):
            return re.search(r"""['"](rank|likelihood|bayes)['"]""", ast.unparse(node))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
            return re.search(r"Estimator|\.estimator\b|\.uncertainty\b", ast.unparse(node))
        return isinstance(node, ast.Attribute) and re.search(
            r"(estimator\.name|fit\.posterior)$", ast.unparse(node)
        )

    assert all(
        any(map(asks, ast.walk(ast.parse(code))))
        for code in ('model.method == "bayes"', "fit.posterior is None", "fit.estimator.name")
    )
    outer = set(modules("analyses", "output", "plot", "cli", "sklearn", "demo"))
    asked = [
        (module, ast.unparse(node))
        for module in outer - {"analyses.chains"}
        for node in ast.walk(TREES[module])
        if asks(node)
    ]
    assert asked == []


def test_the_fronts_use_public_results_only():
    fronts = modules("output", "plot", "cli", "sklearn")
    inner = ("runtime", "uncertainty", "estimators", "analyses", "saving")
    assert [(m, t) for m in fronts for t in imports(m) if t.startswith(inner)] == []
    private = [
        (module, ast.unparse(node))
        for module in fronts
        for node in ast.walk(TREES[module])
        if isinstance(node, ast.Attribute)
        and re.match(r"_[a-z]", node.attr)
        and ast.unparse(node.value) not in ("self", "cls")
    ]
    assert private == []


def test_the_manual_lists_exactly_the_codes_of_the_warnings():
    from sgcjax.estimators.notes import _FLAGS

    codes = {code for code, _ in _FLAGS.values()} | {
        node.args[0].value
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) == "note"
        and isinstance(node.args[0], ast.Constant)
    }
    page = (Path(__file__).parents[1] / "docs/reference/warnings.md").read_text("utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", page.partition("## Codes")[2], re.MULTILINE)) == codes
