"""The parser of lavaan's syntax: what it reads, what it refuses, and that it never crashes."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgcjax import InputError
from sgcjax.data.syntax.parser import parse


def read(text):
    return [(str(each), each.label, each.fixed) for each in parse(text).relations]


def test_statements_comments_and_continuations():
    text = """\ufeff# A comment, with f =~ nothing
        f = ~ NA*x1 + a*x1 + -0.5*x.2 +   ! another
              (1e-1)*`my item; #3`
            + start(0.7)*größe
        y + z ~ b*f; y ~~ 0*z\r
    """
    assert read(text) == [
        ("f =~ x1", "a", None),
        ("f =~ x.2", None, -0.5),
        ("f =~ my item; #3", None, 0.1),
        ("f =~ größe", None, None),
        ("y ~ f", "b", None),
        ("z ~ f", "b", None),
        ("y ~~ z", None, 0.0),
    ]
    assert [each.line for each in parse(text).relations] == [2, 2, 3, 4, 5, 5, 5]
    assert (parse(text).factors, parse(text).relations[3].start) == (["f"], 0.7)


@pytest.mark.parametrize(
    ("written", "order"),
    [
        ("a - b - a*b/2", "a b - a b * 2 / -"),
        ("-a^2", "a 2 ^ -"),
        ("a^b^-2", "a b 2 - ^ ^"),
        ("sqrt(a + b)*(a - 1)", "a b + sqrt a 1 - *"),
    ],
)
def test_arithmetic_has_the_precedence_of_r(written, order):
    (definition,) = parse(f"y ~ a*x + b*z\nd := {written}").definitions
    assert " ".join(token.text for token in definition.arithmetic) == order


@pytest.mark.parametrize(
    ("second_line", "message"),
    [
        ("x4 + x5", "no operator"),
        ("g =~ x4 x5", "not one variable"),
        ("g =~ x4 + + x5", "missing beside"),
        ("g =~ x4 + x4", "repeated"),
        ("g =~", "missing beside =~"),
        ("g = x4", "no operator ="),
        ("g =~ x4 ~ x5", "two operators"),
        ("x1 ~ f", "already given on line 1"),
        ("y ~ y", "itself"),
        ("y ~ 1", "no intercepts"),
        ("y | t1", "Thresholds"),
        ("y ~ x1:x2", "Interactions"),
        ("y ~ x1*x2", "also a variable"),
        ("y ~ c(1, 2)*x1", "use invariance"),
        ("y ~ 1*x1 + 2*x1", "two values"),
        ("y ~ 1e999*x1", "too large"),
        ("y ~ `x1", "backticks"),
        ("a*y ~ x1", "to the right"),
        ("load > 0", "Inequalities"),
        ("d := lode*2", "Did you mean 'load'"),
        ("d := d + load", "earlier definition"),
        ("load := load*2", "already in use"),
        ("d := (load", "not closed"),
        ("d := load *", "missing at the end"),
        ("d := __import__('os')", "not a function"),
        ("1 == 2", "no label"),
        ("d := " + "(" * 400 + "load" + ")" * 400, "nested"),
        ("d := " + "load + " * 600 + "1", "limit of 1,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gets_its_line(second_line, message):
    with pytest.raises(InputError, match=f"^Line 2 of the model: .*{message}"):
        parse(f"f =~ x1 + load*x2 + x3\n{second_line}")


def test_a_misspelt_name_gets_its_line_and_a_near_one():
    with pytest.raises(InputError, match=r"Line 2 .*'Visaul' is neither.* Did you mean 'visual'"):
        parse("visual =~ x1 + x2\ny ~ Visaul").check_columns(["x1", "x2", "y"])


def joined(prefix, count):
    return " + ".join(f"{prefix}{number}" for number in range(count))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"f =~ {joined('x', 101)}", "100 columns"),
        (f"{joined('f', 31)} =~ x + y", "30 factors"),
        # This would be nine million parameters, were they all made before they were counted.
        (f"{joined('x', 3000)} ~ {joined('y', 3000)}", "1,000 parameters"),
        ("#" * 50_001, "50,000"),
        (" # nothing", "empty"),
        (None, "must be text"),
    ],
    ids=lambda text: str(text)[:12],
)
def test_a_model_past_a_limit_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


PIECES = ["=~", "~", "~~", ":=", "==", *"+-*/^()`;#\n ,.", "x", "y", "f", "a", "1", "NA", "start"]


@settings(max_examples=150)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map(" ".join))
def test_any_text_is_read_or_refused(text):
    for start in "", "f =~ a*x + ", "y ~ a*x\nd := ":
        with contextlib.suppress(InputError):
            assert parse(start + text).relations
