"""Whatever commit 1a669b6 offered still works and gives the same numbers. More may be offered."""

import json
import re

import pytest
from released import released_programs as programs

RELEASED = json.loads(programs.RECORD.read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# Numbers that were wrong in the release. Their right values are tested with their analyses.
CORRECTED = {
    # The weights of a network whose penalty is chosen were shrunk.
    "a chosen network": (
        ".edges.table",
        ".tidy.returns.table",
        ".partial_correlation.table",
        ".precision.table",
    ),
    # The bias of a pooled R² left out the variation between the tables.
    "pooled regressions": (".r2_adjusted was",),
    "pooled outcomes": (".r2_adjusted.series",),
    # Estimates from inverting a projected matrix were arbitrary.
    **{
        f"{name} of the projected fit": (".coef.", ".estimate.", ".at_", ".tidy.returns.table")
        for name in ("regress", "marginal", "effect")
    },
    # The cutoffs of a likelihood fit did not allow for its gaps.
    "a format 1 likelihood fit": (".model.cutoffs",),
    "a new file": (".version was 1, and is 4",),
}
# These programs use the likelihood fit, whose prior is weaker and which has gained standard errors.
REFITTED = re.compile(
    r"(?!a format).*likelihood.*|latent|impute|predict_proba|a new file|(Copula|Latent)\w+"
)
NEW_DEFAULT = re.compile(
    r"\.sgcjax\.(fit|sklearn\.\w+)\.signature: argument (method|covariates) was KEYWORD_ONLY"
)


def broken_calls(old, new):
    """How a call that was written for the `old` arguments could fail or change under the `new`."""
    now, known = {name: rest for name, *rest in new}, [name for name, *_ in old]
    for position, (name, kind, default) in enumerate(old):
        if name not in now or now[name][0] != kind or default not in (None, now[name][1]):
            yield f"argument {name} was {kind} with default {default}, and is {now.get(name)}"
        elif kind in POSITIONAL and new[position][0] != name:
            yield f"argument {name} has moved"
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"argument {name} is new and required"


def changes(old, new, where="", refitted=False):
    """Every part of the record `old` that `new` lacks or gives differently."""
    close = {"rel": 0.1, "abs": 0.05} if refitted else {"rel": 1e-6, "abs": 1e-6}
    if refitted and old in ("nan", "inf"):
        return
    if where.endswith(".signature"):
        yield from (f"{where}: {fault}" for fault in broken_calls(old, new))
    elif isinstance(old, dict) and isinstance(new, dict):
        for key, part in old.items():
            if key in new:
                yield from changes(part, new[key], f"{where}.{key}", refitted)
            else:
                yield f"{where}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from changes(*pair, f"{where}[{position}]", refitted)
    elif new != (pytest.approx(old, **close) if isinstance(old, float) else old):
        yield f"{where} was {old!r}, and is {new!r}"


def test_every_function_takes_its_arguments():
    found = changes(RELEASED["functions"], programs.functions())
    assert [change for change in found if not NEW_DEFAULT.match(change)] == []


def test_every_command_takes_its_flags():
    assert list(changes(RELEASED["flags"], programs.flags())) == []


@pytest.mark.parametrize("name", programs.PROGRAMS)
def test_a_result_has_its_attributes_and_numbers(name):
    record = RELEASED[f"program: {name}"]
    if name == "effect of the likelihood fit":
        # With errors, its two levels mirror each other, and cannot be tested together.
        record = {key: part for key, part in record.items() if key != "wald"}
    found = changes(record, programs.run_program(name, record), "", REFITTED.fullmatch(name))
    left = [change for change in found if not change.startswith(CORRECTED.get(name, ()))]
    assert not left, (len(left), left[:3], left[-2:])


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
@pytest.mark.parametrize("line", programs.COMMANDS)
def test_a_command_prints_its_json(line):
    assert (
        list(changes(RELEASED[f"command: {line}"], programs.plain(programs.run_command(line))))
        == []
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"r2": 0.5}, {}),
        ([0.5], [0.50001]),
        ("nan", 0.5),
        ({"signature": [["a", "KEYWORD_ONLY", "1"]]}, {"signature": [["a", "KEYWORD_ONLY", "2"]]}),
        ({"signature": []}, {"signature": [["a", "KEYWORD_ONLY", None]]}),
    ],
)
def test_a_change_is_noticed(old, new):
    assert len(list(changes(old, new))) == 1
