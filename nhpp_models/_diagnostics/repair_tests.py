"""Likelihood ratios of the effects of repair and maintenance against 0 and 1.

Those are the edges of their range, and an effect drops out of the model where the intensity is constant. So
the ratio is not chi-squared, and its law is simulated.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special

from .._estimation.fit import Fit
from .._estimation.likelihood import repair_search
from .._estimation.likelihood.maximum_likelihood import Likelihood
from .._estimation.problem import Problem
from .._sampling.frailty import Population
from .._sampling.redraw import Rerun
from .._util.common import Array, DataError, Seed, checked_nrep
from ..frailties._gamma import Gamma
from .simulated_null import simulated_law

if TYPE_CHECKING:
    from .._models.results import NHPPResults

# By effect and value: the row's name, and what a small p-value shows.
_NULLS = {
    ("q", 1): ("minimal", "repairs take some age off"),
    ("q", 0): ("renewal", "repairs leave some age"),
    ("q_maintenance", 1): ("no_effect", "maintenance takes some age off"),
    ("q_maintenance", 0): ("as_new", "maintenance leaves some age"),
}
_OVERWHELMING = 25.0  # a ratio that no allowance for the search over q brings above p = 0.0001
_MOST_STRETCHES = 1000


class Ratio(NamedTuple):
    statistic: float
    pvalue: float
    simulations: int


def edge_test(fit: Fit, effect: int, value: float, nrep: int, rng: np.random.Generator) -> Ratio:
    """The test that one of the fit's effects is 0, or 1."""
    likelihood = fit.estimator
    problem = fit.problem
    assert isinstance(likelihood, Likelihood)
    axes = [np.array([value]) if i == effect else repair_search.GRID for i in range(problem.effects)]
    with np.errstate(all="ignore"):
        null = repair_search.search(likelihood, problem, None, axes)
        statistic = 2 * float(fit.llf - likelihood.loglike(problem, null)[0])
    if not np.isfinite(statistic):
        raise DataError("test_repair needs the fit under each null hypothesis, and one has no estimate here.")
    if statistic < 1e-6:
        return Ratio(0.0, 1.0, 0)
    if statistic > _OVERWHELMING and fit.fleet.count.sum() >= 30:
        return Ratio(statistic, float(special.chdtrc(1, statistic)), 0)
    simulate = _Simulation(Fit.at(fit.workspace, likelihood, null), effect, rng)
    law = simulated_law(simulate, statistic, nrep, "test_repair")
    return Ratio(statistic, law.pvalue(statistic), len(law.statistics))


class _Simulation:
    """Ratios under the null fit. Their law hardly depends on the other parameters, so the covariates, any
    other effect and the form of the frailty are taken as known, and a large fleet is cut down."""

    def __init__(self, null: Fit, effect: int, rng: np.random.Generator) -> None:
        rerun = null.redraw
        self.rng = rng
        assert isinstance(rerun, Rerun) and null.problem.stretches is not None
        fleet = replace(null.fleet, x=np.ones((len(rerun.risk), 1)), exposure=rerun.risk, cluster=None)
        share = _MOST_STRETCHES / null.problem.cells
        chosen = rng.permutation(fleet.size) < max(share * fleet.size, min(fleet.size, 2))
        fleet = fleet.select(chosen[fleet.system])
        # A few very long histories are cut short as well.
        cut = fleet.end[fleet.system] * min(1.0, 2 * share * len(chosen) / fleet.size)
        stopped = fleet.stopped & fleet.one_window_each & (cut[fleet.last] == fleet.end)
        fleet = replace(fleet, stop=np.minimum(fleet.stop, cut), stopped=stopped)
        fleet = fleet.with_maintenance(*fleet.maintenances()).select(fleet.start < cut)
        self.rerun = replace(rerun, fleet=fleet, risk=fleet.exposure)
        self.population = Population(Gamma(), null.combined_variance)
        self.likelihood = cast(Likelihood, null.estimator).stand_in
        self.coordinates = replace(null.workspace.coordinates, basis=np.ones((1, 1)))
        self.axes = [
            repair_search.COARSE_GRID if i == effect else np.array([q]) for i, q in enumerate(null.effects)
        ]
        self.edge = 0 if null.effects[effect] == 0 else -1

    def __call__(self, size: int) -> Array:
        fleets = (
            self.rerun.with_new_frailties(self.population, self.rerun.fleet.stopped, self.rng)[0]
            for _ in range(size)
        )
        usable = [fleet for fleet in fleets if fleet.count.any() and np.isfinite(fleet.stop).all()]
        if not usable:
            return np.empty(0)
        with np.errstate(all="ignore"):
            batch = Problem.stack([Problem.of(fleet, self.coordinates) for fleet in usable])
            solution = repair_search.search(self.likelihood, batch, None, self.axes)
            assert solution.scan is not None and solution.peaks is not None
            return 2 * (solution.peaks[:, 0, 0] - solution.scan[:, self.edge, 0])


def repair_test_table(results: NHPPResults, rng: Seed, nrep: int) -> pd.DataFrame:
    names = results.model._facts.effects
    nrep = checked_nrep(nrep, 39)
    if not names:
        raise ValueError(
            "test_repair tests q and q_maintenance, and this model has neither. Fit it with "
            'repair="kijima1" or "kijima2", which have minimal repair and renewal as their two ends.'
        )
    fit = results._checked_fit
    generator = np.random.default_rng(rng)
    rows = {}
    for (name, value), (row, finding) in _NULLS.items():
        if name in names:
            ratio = edge_test(fit, names.index(name), value, nrep, generator)
            rows[row] = (*ratio, finding if ratio.pvalue < 0.05 else f"{name} may be {value}")
    columns = ["statistic", "pvalue", "simulations", "finding"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)
