"""The manual's examples run, its links lead somewhere, and it names the whole public surface."""

import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import sgcjax

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
matplotlib.use("Agg")


def name(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("default::sgcjax.SGCWarning")
@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=name)
@pytest.mark.examples
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(page):
        exec(compile(example, name(page), "exec"), namespace)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_resolve(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [name(page) for page in PAGES[1:] if f"({name(page)})" not in readme] == []


def test_the_documented_experiments_are_those_that_exist():
    manual = "\n".join(page.read_text("utf-8") for page in PAGES)
    folder = ROOT / "experiments"
    scripts = re.findall(r"python experiments/(\S+\.py)", manual)
    assert set(scripts) == {path.name for path in folder.glob("*.py")}
    studies = re.findall(r"python experiments/studies ([a-z]\w+)", manual)
    assert set(studies) == {path.stem for path in folder.glob("studies/[a-z]*.py")}


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference" / "api.md").read_text("utf-8")
    public = [*sgcjax.__all__, *sgcjax.core.__all__, *sgcjax.plot.__all__, *dir(sgcjax.Model)]
    assert [n for n in public if n[0] != "_" and not re.search(rf"[`.]{n}\b", reference)] == []
