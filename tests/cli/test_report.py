import base64
import os
import shlex
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner
from shared_data import shared

import sgcjax
from sgcjax.cli import main
from sgcjax.demo import cohort
from sgcjax.output.analysis_sections import Analyses, Plan

NAMES = {"age": "<script>", "crp": "$x$", "health": "=1+1"}


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts += [data.strip()] * bool(data.strip())

    def after(self, *texts):
        """The text that follows each of these in turn."""
        place = 0
        for text in texts:
            place = self.texts.index(text, place) + 1
        return self.texts[place:]

    def pictures(self):
        sources = (given["src"].partition("base64,")[2] for tag, given in self.tags if tag == "img")
        return [set(ElementTree.fromstring(base64.b64decode(svg)).itertext()) for svg in sources]


@pytest.fixture(scope="module")
def survey(table):
    return table.rename(columns=NAMES).assign(w=np.random.default_rng(0).uniform(1, 3, 500))


@pytest.fixture(scope="module")
def written(survey, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    survey.assign(**{"<b>": 1}).to_csv(folder / "study.csv", index=False)
    line = ["report", str(folder / "study.csv"), "--outcome", "died", "--weights", "w"]
    line += ["--factors", "1", "--effect", "smoker", "no", "yes", "-o", str(folder / "report.html")]
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return folder / "report.html", result.stderr


def test_the_page_holds_the_results_the_design_and_every_warning(written, survey):
    path, stderr = written
    page = Page(path.read_text(encoding="utf-8"))
    result = sgcjax.fit(survey, weights="w").regress("died")
    expected = [f"{result.coef['<script>']:.3f}", f"{result.se['<script>']:.3f}"]
    assert page.after("Joint coefficients", "<script>")[:2] == expected
    assert page.after("The modelled columns", "<script>")[:3] == ["continuous", "inferred", "0.0%"]
    assert "Survey design: weights 'w'" in page.texts
    assert {"How to read latent coefficients", "Factors", "smoker, from no to yes"} <= set(
        page.texts
    )
    warnings = [line.removeprefix("Warning: ") for line in stderr.splitlines()[:-1]]
    assert "'<b>'" in warnings[0]
    listed = page.after("Warnings")[: 2 * len(warnings)]
    assert listed[1::2] == warnings
    assert (listed[0], listed[-2]) == ("Reading and fitting.", "Components.")


def test_the_page_is_self_contained_and_names_stay_text_in_its_plots(written):
    page = Page(written[0].read_text(encoding="utf-8"))
    links = [given[name] for _, given in page.tags for name in ("src", "href") if name in given]
    assert all(link.startswith(("#", "data:")) for link in links)
    named = [set(NAMES.values()) <= texts for texts in page.pictures()]
    assert named == [True, True, True, False, True, False, True, False, True, True]


def test_chromium_shows_the_page(written, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on PATH")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom --window-size=1000,3000"
    # Chromium will not start as root inside its sandbox.
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shot = tmp_path / "page.png"
    own = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={shot}"]
    command = [browser, *flags.split(), *own, written[0].as_uri()]
    page = Page(
        subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    )
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    assert set(NAMES.values()) <= set(page.texts)
    assert page.texts[-1].startswith("Made with sgcjax")
    # Only the plots are in this blue, so it shows that they were drawn.
    from matplotlib.image import imread

    blue = np.abs(imread(shot)[..., :3] * 255 - (0x00, 0x72, 0xB2)).max(axis=-1) < 2
    assert blue.sum() > 20


def test_a_saved_model_with_a_copied_column_and_no_outcome(run, table):
    table[["age", "crp", "smoker"]].assign(copy=table["age"]).to_csv("study.csv", index=False)
    run("fit study.csv --method rank -o model.sgc")
    run("report model.sgc")
    page = Page(Path("report.html").read_text(encoding="utf-8"))
    assert page.after("Flagged pairs", "status")[:2] == ["age", "copy"]
    assert page.after("The strongest pairs", "copy")[1] == "withheld"


def test_an_effect_in_tiny_units_keeps_its_digits():
    table = cohort(300)[["crp", "age"]].assign(crp=lambda rows: rows["crp"] * 1e-6)
    model, plan = sgcjax.fit(table), Plan("Tiny", "crp", effects=[("age", 65, 75)])
    [row] = Analyses(model, None, plan).effects().blocks[-1]["rows"]
    expected = model.effect("crp", "age", 65, 75).at_start.iloc[0]
    assert float(row[1][0]) == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_a_small_trial_gets_the_likelihood_fit_and_each_cause_once(run):
    line = (
        f"report {shlex.quote(str(shared('data/public/pbc.csv')))} --outcome status --drop id,time"
    )
    run(line)
    page = Page(Path("report.html").read_text("utf-8"))
    assert any(text.startswith("The likelihood was chosen") for text in page.texts)
    assert "withheld" not in page.texts
    # Bilirubin predicts death, although a regression on the projected matrix says the opposite.
    assert float(page.after("Joint coefficients", "bili")[0]) > 0.1

    run(f"{line} --method rank")
    page = Page(Path("report.html").read_text("utf-8"))
    assert page.after("Joint coefficients", "bili")[0] == "withheld"
    assert sum("positive definite" in text for text in page.after("Warnings")) == 1
