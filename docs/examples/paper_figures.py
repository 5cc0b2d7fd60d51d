"""Figures 1 to 3 of Slimacek and Lindqvist (2017), on simulated fleets.

python docs/examples/paper_figures.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import nhpp_models as nm
from nhpp_models import baselines, plots, simulate

TRUTH = {"x1": 1.0, "x2": -1.0}


def fleet(systems, rng):
    """As in the paper's study: correlated normal covariates, lognormal follow-up and gamma frailty."""
    x1, x2 = rng.multivariate_normal([0, 0], [[1, 0.25], [0.25, 0.25]], systems).T
    return simulate.fleet(
        baselines.PowerLaw(shape=1.3),
        covariates={"x1": x1, "x2": x2},
        coefficients=TRUTH,
        end=rng.lognormal(1.3, 0.47, systems),
        frailty_var=0.5,
        rng=rng,
    )


def main(path="paper_figures.png"):
    rng = np.random.default_rng(2017)
    figure, (top, bottom) = plt.subplots(2, 2, figsize=(10, 7.5), height_ratios=[2, 1], layout="constrained")
    models = [nm.NonparametricFrailtyPLP, nm.GammaFrailtyPLP, nm.ClassicalPLP]
    for number, (axes, systems, kinds) in enumerate(zip(top, (30_000, 30), (models[:1], models)), 1):
        data = fleet(systems, rng)
        plots.h_contours(
            [kind.from_formula("stop ~ x1 + x2", data).fit() for kind in kinds], truth=TRUTH, ax=axes
        )
        axes.set_title(f"Figure {number}: h for {systems:,} simulated systems", loc="left", pad=50)
    turbines = nm.datasets.load("wind_turbines_simulated").groupby("turbine").first()
    for axes, column in zip(bottom, ("power_mw", "harshness")):
        axes.hist(turbines[column], bins=25, color="#56B4E9")
        axes.set(xlabel=column, ylabel="turbines")
        axes.spines[["top", "right"]].set_visible(False)
    bottom[0].set_title("Figure 3: the simulated wind fleet's covariates", loc="left")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
