import io
from itertools import pairwise
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import sgcjax
from sgcjax import plot
from sgcjax.demo import cohort
from sgcjax.output.canvas import save_figure


@pytest.fixture(autouse=True)
def _no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def table():
    table = cohort(n=500)[["died", "age", "crp", "health", "smoker"]]
    table.attrs["labels"] = {"age": "Years", "crp": "Protein"}
    return table


@pytest.fixture(scope="module")
def model(table):
    return sgcjax.fit(table)


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_heatmap_clusters_and_keeps_each_cell_with_its_names():
    names = ["a1", "b1", "a2", "b2"]
    values = [[1, 0.1, -0.8, 0], [0.1, 1, np.nan, 0.7], [-0.8, np.nan, 1, 0.2], [0, 0.7, 0.2, 1]]
    matrix = pd.DataFrame(values, names, names)
    ax = plot.heatmap(matrix)
    order = rows(ax)
    assert "".join(name[0] for name in order) in ("aabb", "bbaa")
    assert_allclose(ax.images[0].get_array().filled(np.nan), matrix.loc[order, order])
    assert rows(plot.heatmap(matrix, cluster=False)) == names


def test_forest_matches_results_by_term_and_shows_withheld_intervals(model):
    joint = model.regress("died")
    ridge = model.regress("died", ["smoker", "age"], penalty="ridge", strength=0.5)
    ax = plot.forest({"Joint": joint, "_ridge": ridge}, level=0.9, labels={"crp": "CRP"})
    assert rows(ax) == ["Years", "CRP", "health", "smoker"]
    bars = [np.array(lines.get_segments()) for lines in ax.collections]
    assert_allclose(bars[0][:, :, 0], joint.conf_int(0.9))
    assert len(bars[1]) == 0
    (hollow,) = (line for line in ax.lines if line.get_mfc() == "white" and len(line.get_xdata()))
    assert_allclose(hollow.get_xdata(), ridge.coef)
    assert hollow.get_ydata().round().tolist() == [3, 0]
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["Joint", "_ridge", "Hollow: interval withheld"]
    ordered = joint.coef.sort_values(ascending=False).rename(model.labels)
    assert rows(plot.forest(joint, sort=True)) == ordered.index.tolist()


def test_component_plots_show_their_numbers(model):
    pca = model.pca(n_components=2)
    bars = np.array(plot.scree(pca).collections[0].get_segments())
    assert_allclose(bars[:, :, 1], pca.tidy()[["lower", "upper"]])
    ax = plot.loadings(pca)
    assert_allclose(ax.images[0].get_array(), pca.loadings.rename(model.labels).loc[rows(ax)])


def test_scores_match_colours_by_index():
    scores = pd.DataFrame({"PC1": np.arange(10.0), "PC2": 0.0})
    groups = pd.Series(["b", "a", None, *"aaaaaaa"])
    ax = plot.scores(scores, color=groups[::-1])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b", "Missing"]
    assert [dots.get_offsets()[0, 0] for dots in ax.collections] == [1, 0, 2]
    assert_allclose(plot.scores(scores, color=np.arange(10)).collections[0].get_array(), range(10))
    with pytest.raises(sgcjax.SGCError, match="a value for each"):
        plot.scores(scores, color=groups[:5])


def test_network_joins_the_right_names(model):
    network = model.network(penalty=0.1)
    ax = plot.network(network, labels={"age": "age", "crp": "crp"})
    at = {tuple(np.round(text.xy, 6)): text.get_text() for text in ax.texts}
    curves = ax.collections[0].get_segments()
    drawn = [{at[tuple(end.round(6))] for end in curve[[0, -1]]} for curve in reversed(curves)]
    assert drawn == [set(pair) for pair in network.edges[["first", "second"]].to_numpy()]
    assert plot.network(model.network(penalty=1.0)).texts[0].get_text() == "No edges"


def test_plots_draw_on_the_given_axes_and_refuse_other_things(model):
    pca = model.pca(n_components=2)
    given = {
        plot.heatmap: model,
        plot.forest: model.regress("died"),
        plot.scree: pca,
        plot.loadings: pca,
        plot.scores: pca.loadings,
        plot.network: model.network(penalty=0.1),
    }
    for ax, (draw, result) in zip(pyplot.subplots(6)[1], given.items(), strict=True):
        assert draw(result, ax=ax, labels={}) is ax
        with pytest.raises(sgcjax.SGCError, match="takes"):
            draw([1, 2])
    assert len(pyplot.get_fignums()) == 1


def test_names_stay_text():
    names = ["$x$", r"$\frac$", "<script>", "=1+1", "a\x01b", "年齢"]
    picture = io.BytesIO()
    matrix = pd.DataFrame(np.eye(6), names, names)
    save_figure(lambda: plot.heatmap(matrix), picture, "svg")
    texts = set(ElementTree.fromstring(picture.getvalue()).itertext())
    assert texts >= {name.replace("\x01", " ") for name in names}
    with pytest.warns(sgcjax.SGCWarning, match="font lacks"):
        save_figure(lambda: plot.heatmap(matrix[-1:].T[-1:]), io.BytesIO(), "png")


def test_62_long_labels_neither_overlap_nor_leave_the_figure():
    names = [f"Difficulty standing up from an armless chair {number}" for number in range(62)]
    ax = plot.heatmap(pd.DataFrame(np.eye(62), names, names))
    ax.figure.draw_without_rendering()
    for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
        boxes = [label.get_window_extent() for label in labels]
        assert not any(a.overlaps(b) for a, b in pairwise(boxes))
        assert min(min(box.x0, box.y0) for box in boxes) >= 0


def test_results_are_tables_in_a_notebook(table):
    model = sgcjax.fit(table.rename(columns={"age": "<script>"}))
    for result in (
        model,
        model.regress("died"),
        model.pca(n_components=2),
        model.network(penalty=0.1),
    ):
        page = result._repr_html_()
        assert "<table" in page
        assert "&lt;script&gt;" in page
        assert "<script>" not in page
