"""The simulation study of Slimacek and Lindqvist (2017), section 3: 192 designs of 1,000 fleets each.

python docs/examples/paper_study.py [CHECKPOINT]

The NPMLE is slower, and gets 100 fleets a design. Prints the tables of docs/study.md and redraws its figure.
Needs the `parallel` and `plot` extras.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from nhpp_models import simulate

ESTIMATORS = {
    "moment": "#0072B2",
    "efficient": "#D55E00",
    "gamma": "#009E73",
    "classical": "#CC79A7",
    "npmle": "#000000",
}
LAWS = ["none", "gamma", "two_groups"]
DESIGN = ["frailty", "systems", "failures", "follow_up_cv", "correlation"]


def measured(suffix, **options):
    """A study, with each MSE over the gamma model's on the same fleets."""
    table = simulate.study(
        rng=2017, n_jobs=-1, checkpoint=sys.argv[1] + suffix if sys.argv[1:] else None, **options
    )
    reference = table[table["estimator"] == "gamma"].set_index([*DESIGN, "parameter"])["mse"]
    table = table.join(reference.rename("gamma_mse"), on=[*DESIGN, "parameter"])
    return table.assign(
        mse_ratio=table["mse"] / table["gamma_mse"], se_ratio=table["mean_se"] / table["empirical_se"]
    )


def main():
    npmle = measured(".npmle", nrep=100, estimators=["gamma", "npmle"]).query("estimator == 'npmle'")
    table = pd.concat([measured("", nrep=1000), npmle], ignore_index=True)

    def medians(parameter, value):
        part = table[table["parameter"] == parameter]
        return (
            part.pivot_table(value, ["frailty", "systems"], "estimator", "median")
            .loc[LAWS]
            .filter(list(ESTIMATORS))
        )

    shown = [
        ("x1", "mse_ratio"),
        ("x1", "se_ratio"),
        ("x1", "coverage"),
        ("shape", "bias"),
        ("shape", "se_ratio"),
        ("Intercept", "se_ratio"),
        ("frailty_var", "bias"),
        ("frailty_var", "se_ratio"),
    ]
    for parameter, value in shown:
        print(f"\n{value} of {parameter}, the median over 16 designs\n{medians(parameter, value).round(3)}")
    slope = table[table["parameter"] == "x1"]
    errors = slope[slope["estimator"] != "npmle"].pivot(index=DESIGN, columns="estimator", values="mse")
    for word, which in (("highest", errors.idxmax(axis=1)), ("lowest", errors.idxmin(axis=1))):
        counts = which.groupby("frailty").value_counts().unstack(fill_value=0)
        print(f"\nDesigns in which each has the {word} MSE of x1\n{counts}")
    failed = slope.groupby(["systems", "failures", "estimator"])["failed"].sum()
    print(f"\nFailed fits\n{failed[failed > 0]}")

    figure, grid = plt.subplots(2, 3, figsize=(9, 5.5), sharex=True, sharey="row", layout="constrained")
    for row, (value, label) in zip(
        grid,
        [("mse_ratio", "MSE of x1,\nover the gamma model's"), ("coverage", "coverage of x1's\n95% interval")],
    ):
        row[0].set_ylabel(label)
        for axes, law in zip(row, LAWS):
            for (name, colour), marker in zip(ESTIMATORS.items(), "o^sDx"):
                axes.plot(
                    medians("x1", value).loc[law, name],
                    marker=marker,
                    fillstyle="none",
                    color=colour,
                    label=name,
                )
            axes.set(xscale="log", xticks=[10, 30, 100, 300], xticklabels=["10", "30", "100", "300"])
            axes.minorticks_off()
            axes.spines[["top", "right"]].set_visible(False)
    for top, bottom, title in zip(*grid, ["no frailty", "gamma frailty", "two groups"]):
        top.set_title(title)
        bottom.set_xlabel("systems")
        bottom.axhline(0.95, color="grey", linewidth=0.8, zorder=0)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "study.png", dpi=100)


if __name__ == "__main__":
    main()
