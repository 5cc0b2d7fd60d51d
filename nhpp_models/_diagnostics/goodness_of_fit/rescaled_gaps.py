"""The gaps between failures on the scale of the failures expected in them, and a test of fit from those.

Given all that a system has shown so far, its frailty included, the chance of getting through a gap is
exp(m(n, mu at its end) - m(n, mu at its start)). If the model holds, minus the log of that is exponential
with mean 1, and independent of the earlier gaps.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..._estimation.fit import Fit, Workspace
from ..._estimation.likelihood.cluster_frailties import ClusterFrailties
from ..._estimation.likelihood.maximum_likelihood import Likelihood
from ..._estimation.likelihood.virtual_age_terms import stretch_jets
from ..._estimation.solution import Solution
from ..._util.arrays import cumsum_within, opens_run
from ..._util.common import Array, DataError, checked_nrep
from ..._util.hypothesis import HypothesisTest
from ..simulated_null import SimulatedLaw, simulated_law

if TYPE_CHECKING:
    from ..._models.results import NHPPResults


FEWEST_FAILURES = 12  # beyond one for each parameter
_MANY = 150


@dataclass(frozen=True, eq=False)
class Gaps:
    """From age 0 or a failure to the next failure or the end. Maintenance does not end a gap."""

    system: Array
    start: Array
    stop: Array
    failed: Array
    rescaled: Array
    scores: Array  # by failure: the gradient of the log intensity, in the parameters that are not on an edge

    @classmethod
    def of(cls, fit: Fit) -> Gaps:
        problem = fit.problem
        theta = fit.solution.theta
        layout = fit.layout
        assert problem.stretches is not None
        stretches = problem.stretches
        window = problem.stretches.window[0]
        system = fit.fleet.system[window]
        count = stretches.count[0]
        x = problem.x[0][:, window]
        with np.errstate(all="ignore"):
            rise, rate = stretch_jets(stretches, problem.curve, fit.phi)
            risk = np.exp(theta[0, layout.slopes] @ x + problem.offset[0, window])
            if isinstance(shared := fit.frailties, ClusterFrailties):
                risk = risk * shared.cluster_mean[shared.cluster[system]]
            ends = np.flatnonzero((count > 0) | ~stretches.goes_on[0])
            # Each further failure at one age closes a gap of no length.
            ends = ends.repeat(np.maximum(count[ends], 1).astype(int))
            mu, *slopes = (
                cumsum_within(risk * increments, system)[ends]
                for increments in (rise.value[0], *(x * rise.value), *(first[0] for first in rise.first))
            )
            system = system[ends]
            failed = count[ends] > 0
            opens = opens_run(system)
            n = (cumsum_within(np.ones(len(ends)), system) - 1)[None]
            variance = fit.solution.variances[:, :1]
            before = np.where(opens, 1e-12 * mu, np.roll(mu, 1))
            start, stop = (fit.law._marginal(n, cumulative[None], variance) for cumulative in (before, mu))
            # The frailty's mean, given the past, moves with mu and with the variance.
            scores = (
                np.vstack([x, *rate.first])[:, ends] + (stop.curvature / stop.posterior_mu - 1) * slopes / mu
            )
            scores = np.delete(scores, layout.positions(layout.effects)[np.isin(fit.effects, (0, 1))], axis=0)
            if fit.variance:
                scores = np.vstack([scores, -stop.cross / stop.posterior_mu])
        age = stretches.age[0, ends]
        rescaled = np.maximum(start.kernel - stop.kernel, 0)[0]
        return cls(system, np.where(opens, 0.0, np.roll(age, 1)), age, failed, rescaled, scores[:, failed].T)


class Departures(NamedTuple):
    """Failures less those expected, in standard errors: up to each length of gap, and up to each age."""

    by_length: Array  # a row each: the share of the failures so far, and the departure
    by_age: Array
    correlation: Array

    @classmethod
    def of(cls, fit: Fit) -> Departures:
        gaps = Gaps.of(fit)
        length = gaps.rescaled[gaps.failed]
        start = gaps.start[gaps.failed]
        failures = int(gaps.failed.sum())
        if failures < (least := FEWEST_FAILURES + gaps.scores.shape[1]):
            raise DataError(f"test_fit needs at least {least} failures for this model; there are {failures}.")
        bins = int(np.clip(failures // 6, 3, 20))
        shares = np.arange(1, bins) / bins
        lengths = np.quantile(length, shares)
        ages = np.unique(np.quantile(start, shares))
        counted = np.column_stack([length[:, None] <= lengths, start[:, None] <= ages]).astype(float)
        expected = [np.minimum(gaps.rescaled, length).sum() for length in lengths]
        expected += [gaps.rescaled[gaps.start <= age].sum() for age in ages]
        # The fit has used up the part of each count that the scores explain.
        basis, sizes, _ = np.linalg.svd(gaps.scores / np.abs(gaps.scores).max(axis=0).clip(1e-300), False)
        explained = basis[:, sizes > 1e-9 * sizes[0]].T @ counted
        cov = (counted.T @ counted - explained.T @ explained) * failures / (failures - len(explained))
        error = np.sqrt(np.maximum(np.diag(cov), 0.5))
        points = np.column_stack([counted.mean(axis=0), (counted.sum(axis=0) - expected) / error])
        return cls(points[: len(lengths)], points[len(lengths) :], cov / np.outer(error, error))

    @property
    def largest(self) -> float:
        return float(np.abs(np.append(self.by_length[:, 1], self.by_age[:, 1])).max())


def _after_refits(fit: Fit, rng: np.random.Generator, size: int) -> Array:
    """The largest departures of fleets that are simulated from the fit."""
    likelihood = fit.estimator
    redraw = fit.redraw
    largest = np.full(size, np.nan)
    assert isinstance(likelihood, Likelihood)
    for i in range(size):
        fleet = redraw.with_new_frailties(fit.population, fit.fleet.stopped, rng)[0]
        with np.errstate(all="ignore"), suppress(ValueError, np.linalg.LinAlgError):
            workspace = Workspace(fleet, fit.baseline)
            top = likelihood.climb(workspace.problem, workspace.solution_at(fit.params).point)
            largest[i] = Departures.of(
                Fit.at(workspace, likelihood, Solution.at(top.point, fit.size))
            ).largest
    return largest


@dataclass(frozen=True, eq=False)
class GapCheck:
    departures: Departures
    law: SimulatedLaw  # of the largest departure, if the model holds
    simulated: bool

    @classmethod
    def of(cls, fit: Fit, nrep: int | None, rng: np.random.Generator) -> GapCheck:
        """Many failures make the departures normal, unless a cluster's frailty has been fitted to them."""
        departures = Departures.of(fit)
        nrep = None if nrep is None else checked_nrep(nrep, 19)
        if nrep is not None or fit.fleet.count.sum() < _MANY or fit.fleet.cluster is not None:
            refits = partial(_after_refits, fit, rng)
            return cls(departures, simulated_law(refits, departures.largest, nrep or 199, "test_fit"), True)
        values, vectors = np.linalg.eigh(departures.correlation)
        normal = rng.standard_normal((9999, len(values))) @ (vectors * np.sqrt(values.clip(0))).T
        return cls(departures, SimulatedLaw(np.abs(normal).max(axis=1)), False)

    @property
    def test(self) -> HypothesisTest:
        source = (
            f"{len(self.law.statistics):,} simulated fleets" if self.simulated else "its law in large fleets"
        )
        return HypothesisTest(
            "Test of fit from the rescaled gaps",
            self.departures.largest,
            self.law.pvalue(self.departures.largest),
            "the gaps between failures are as long as the model expects, at every age",
            "the baseline or the model of repair has another form",
            note="The statistic is the largest difference between failures and expected failures, in "
            f"standard errors. The p-value comes from {source}.",
        )


def gap_table(results: NHPPResults) -> pd.DataFrame:
    results._require_virtual_ages("rescaled_gaps", "Check this one with test_fit() and resid_pearson.")
    gaps = Gaps.of(results._checked_fit)
    columns = {"start": gaps.start, "stop": gaps.stop, "event": gaps.failed.astype(np.int64)}
    return pd.DataFrame({**columns, "rescaled": gaps.rescaled}, results.model._records.ids[gaps.system])
