"""The figures of the simulation study."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from support import reporting


def draw(table: pd.DataFrame, pairs: pd.DataFrame, replicates: int, out: Path) -> None:
    for name, part in table.groupby("parameter"):
        _against_truth(part[part["variance"] == "full"], str(name), out)
        _coverage(part, "p", f"Coverage of latent {name}", replicates, out, f"{name}_coverage")
    title = "Coverage of correlations that involve cutoffs, all settings together"
    _coverage(pairs, "|ρ|", title, replicates, out, "cutoffs_coverage")


def _against_truth(table: pd.DataFrame, name: str, out: Path) -> None:
    groups = table.groupby("p")
    size = (2.6 * len(groups), 3.1)
    figure, axes = plt.subplots(1, len(groups), figsize=size, squeeze=False, layout="constrained")
    for ax, (p, part) in zip(axes[0], groups, strict=True):
        ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
        ax.scatter(part["truth"], part["first estimate"], s=10, color=reporting.COLOURS[0])
        ax.set(title=f"p = {p}", xlabel="Truth")
    axes[0, 0].set_ylabel("Estimate")
    figure.suptitle(f"Latent {name} in the first replicate (synthetic data)")
    reporting.write_figure(figure, out, f"{name}_estimates")


def _coverage(
    table: pd.DataFrame, by: str, title: str, replicates: int, out: Path, name: str
) -> None:
    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    noise = 1.96 * np.sqrt(0.95 * 0.05 / replicates)
    ax.axhspan(0.95 - noise, 0.95 + noise, color="0.92", label=f"Noise of {replicates} replicates")
    ax.axhline(0.95, color="black", linewidth=0.8)
    for shift, variance, colour in ((-0.18, "paper", 1), (0.18, "full", 0)):
        groups = table[table["variance"] == variance].groupby(by, observed=True)["coverage"]
        ax.boxplot(
            [part.dropna() for _, part in groups],
            positions=np.arange(len(groups)) + shift,
            widths=0.3,
            patch_artist=True,
            boxprops={"facecolor": reporting.COLOURS[colour]},
            medianprops={"color": "white", "linewidth": 1.5},
            flierprops={"markersize": 3},
            label=f'variance="{variance}"',
        )
    ax.set_xticks(range(len(groups)), [str(key) for key, _ in groups])
    ax.set(title=title, xlabel=by, ylabel="Share of 95% intervals that hold the truth")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    reporting.write_figure(figure, out, name)
