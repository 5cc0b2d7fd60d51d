"""Tests of the baseline's form. They are made given each system's count, and hold whatever the frailty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._estimation.fit import Fit
from ..._estimation.likelihood import conditional
from ..._estimation.problem import Problem
from ..._estimation.terms import Terms
from ..._fleet import Fleet
from ..._inference.bootstrap import batch_sizes
from ..._sampling.redraw import Redraw
from ..._util.common import Array, DataError, Seed, checked_nrep, counted
from ..._util.display import count_text, rounded
from ..._util.hypothesis import HypothesisTest
from ..._util.parallel import with_progress
from ...baselines._stratified import strata_of
from ..given_counts import GivenCounts, shares
from ..simulated_null import SimulatedLaw
from .cramer_von_mises import LimitLaw, cramer_von_mises
from .pearson import pearson_test
from .rounded_ages import Rounding

# From so many failures on, and 50 for each parameter, the limiting law takes the place of simulation.
_MANY = 1000
_MOST_ROUNDS = 100
_ALTERNATIVE = "the intensity has another form"
_NOT_FIXED = "test_fit cannot be computed: the ages at failure do not fix the baseline's parameters."


@dataclass(frozen=True, eq=False)
class SharesTest:
    """Crow's Cramér-von Mises test, for any baseline and layout, with what its picture needs."""

    shares: Array
    statistic: float
    law: LimitLaw | SimulatedLaw
    note: str

    @property
    def pvalue(self) -> float:
        return self.law.pvalue(self.statistic)


def fit_test(fit: Fit, nrep: int | None, rng: Seed) -> HypothesisTest:
    nrep = None if nrep is None else checked_nrep(nrep, 19)
    generator = np.random.default_rng(rng)
    name = fit.baseline._name.replace("_", " ") or "given"
    null = f"within each system, failures follow the {name} intensity"
    if fit.fleet.interval:
        statistic, df, pvalue, made = pearson_test(fit, nrep, generator)
        note = f"{made}. {_source(nrep, 'the chi-squared law')}"
        return HypothesisTest(
            "Pearson's chi-squared test of fit", statistic, pvalue, null, _ALTERNATIVE, df, note
        )
    test = shares_test(fit, nrep, generator)
    return HypothesisTest(
        "Cramér-von Mises test of fit", test.statistic, test.pvalue, null, _ALTERNATIVE, note=test.note
    )


def _source(nrep: int | None, law: str) -> str:
    source = law if nrep is None else f"{nrep:,} simulated fleets"
    return f"The p-value comes from {source}, and holds whatever the frailty."


def shares_test(fit: Fit, nrep: int | None, rng: np.random.Generator) -> SharesTest:
    fleet = fit.workspace.kept_fleet
    least = len(fit.baseline.parameters) + 2
    if (failures := fleet.count.sum()) < least:
        raise DataError(
            f"test_fit needs at least {least} failures, not counting any that ended observation; "
            f"there are {count_text(failures)}."
        )
    fleet = fleet.select(fleet.failures[fleet.system] > 0)
    roundings = Rounding.all_of(fleet) if failures >= 100 else []
    if not roundings or (failures < _MANY and _coarseness(fleet, roundings[0]) <= 0.01):
        return _shares_test(fit, fleet, None, nrep, rng)
    # The baseline is rejected only if no way of rounding saves it.
    best = _shares_test(fit, fleet, roundings[0], nrep, rng)
    for rounding in roundings[1:]:
        if (
            best.pvalue < 0.05
            and (other := _shares_test(fit, fleet, rounding, nrep, rng)).pvalue > best.pvalue
        ):
            best = other
    return best


def _shares_test(
    fit: Fit, fleet: Fleet, rounding: Rounding | None, nrep: int | None, rng: np.random.Generator
) -> SharesTest:
    failures = fleet.count.sum()
    note = ""
    if rounding is not None:
        note = _rounding_note(fleet, rounding)
        fleet, rounding = rounding.whole_steps(fleet)
    model = GivenCounts.of(fleet, fit.workspace.coordinates)
    many = failures >= max(_MANY, 50 * (len(model.x) + len(fit.baseline.parameters)))
    near = np.append(np.zeros(len(model.x)), fit.phi)[None]
    with np.errstate(all="ignore"):
        # Where a parameter runs to the edge of its range, the shares still settle at their limit.
        problem = model.problem(fleet)
        theta = conditional.solve(
            problem, near if many and fit.has_errors else None, bias_correction=True
        ).point
        if rounding is not None:
            fleet, problem, theta = _unrounded(fleet, model, theta, rounding)
        share = shares(fleet, *model.at(fleet, theta[0]))
        if not np.isfinite(statistic := cramer_von_mises(share)):
            raise DataError(_NOT_FIXED)
        law: LimitLaw | SimulatedLaw
        if nrep is None and many and np.isfinite(scores := model.scores(fleet, problem, theta[0])).all():
            law = LimitLaw.of(share, scores)
        else:
            law = _simulated(fleet, model, problem, theta, nrep := nrep or 999, rng)
    return SharesTest(share, statistic, law, _source(nrep, "the statistic's law for many failures") + note)


def _simulated(
    fleet: Fleet, model: GivenCounts, problem: Problem, theta: Array, nrep: int, rng: np.random.Generator
) -> SimulatedLaw:
    redraw = Redraw(fleet, *model.at(fleet, theta[0]))
    statistics = []
    sizes = batch_sizes(nrep, max(problem.cells, int(fleet.count.sum())))
    for size in with_progress(sizes, len(sizes), "Test of fit"):
        fleets = [redraw.given_counts(rng) for _ in range(size)]
        batch = Problem.stack([model.problem(redrawn) for redrawn in fleets])
        points = conditional.solve(batch, np.repeat(theta, size, axis=0), bias_correction=True).point
        statistics += [cramer_von_mises(shares(f, *model.at(f, point))) for f, point in zip(fleets, points)]
    if not np.isfinite(statistics).all():
        raise DataError(_NOT_FIXED)
    return SimulatedLaw(np.array(statistics))


def _coarseness(fleet: Fleet, rounding: Rounding) -> float:
    """About what the rounding would add to the statistic."""
    step = np.minimum(rounding.step / fleet.by_system(fleet.stop - fleet.start), 1)
    return float(fleet.failures @ step**2 / 3)


def _unrounded(
    fleet: Fleet, model: GivenCounts, theta: Array, rounding: Rounding
) -> tuple[Fleet, Problem, Array]:
    """Failures drawn within their steps, so that under the model they are like ages that were never rounded.

    That takes parameters from their law given the rounded ages, so ages and parameters are drawn in turn.
    """
    # The seed is fixed, so that the same records always give the same statistic.
    rng = np.random.default_rng(1729)
    drawn = theta[0]
    rounds = _MOST_ROUNDS
    for done in range(1, _MOST_ROUNDS + 1):
        spread = rounding.unrounded_fleet(fleet, *model.at(fleet, drawn)[:2], rng)
        problem = model.problem(spread)
        before = theta
        theta = conditional.solve(problem, theta, bias_correction=True).point
        information = np.nan_to_num(-Terms(problem, theta).conditional()[2][0])
        # Once the moves are down to noise, as many rounds again forget the start.
        if (theta - before)[0] @ information @ (theta - before)[0] < 4 * (1 + theta.size):
            rounds = min(rounds, 2 * done)
        if done == rounds:
            break
        values, vectors = np.linalg.eigh(information)
        known = values > 1
        drawn = theta[0] + vectors[:, known] @ (rng.standard_normal(known.sum()) / np.sqrt(values[known]))
    return spread, problem, theta


def _rounding_note(fleet: Fleet, rounding: Rounding) -> str:
    step = rounded(rounding.step, 4)
    note = f" The failures are recorded in steps of {step}, so each is spread over its step."
    if rounding.ends_too:
        note += " Each system's last step is left out, since its end may be rounded too."
    if _coarseness(fleet, rounding) < 0.1:
        return note
    side = ("ends at", "lies around", "starts at")[round(2 * rounding.late / rounding.step)]
    return (
        f"{note} A failure's step is taken to be the one that {side} its recorded age; other ways of "
        "rounding are tried before the baseline is rejected. The fit itself takes the ages as exact, "
        "so if the steps are a large part of the records, give counts by period instead (interval=True)."
    )


def common_shape_test(fit: Fit) -> HypothesisTest:
    """Crow's (1975) likelihood-ratio test, with Bartlett's correction. With strata it is within them."""
    fit.fleet.require_ages("test_common_shape")
    fleet = fit.workspace.kept_fleet
    transform = strata_of(fit.baseline)[0].baseline._exponential_ages
    if transform is None:
        raise DataError("test_common_shape is defined for the power law only. Fit a PLP model to use it.")
    if fleet.start.any() or not fleet.one_window_each:
        raise DataError(
            "test_common_shape needs every system watched from age 0 without a gap, at constant "
            "covariates and exposure. Use subset= to test the systems that were."
        )
    system, age = fleet.single_events()
    total = np.bincount(system, transform(age, fleet.end[system]), minlength=fleet.size)
    used = total > 0
    count = fleet.failures[used]
    total = total[used]
    systems = int(used.sum())
    stratum = np.zeros(systems) if fleet.stratum is None else fleet.stratum[used]
    stratum = np.unique(stratum, return_inverse=True)[1]
    pooled_count = np.bincount(stratum, count)
    pooled_total = np.bincount(stratum, total)
    if (df := systems - len(pooled_count)) < 1:
        where = " of one stratum" if fleet.strata else ""
        raise DataError(f"test_common_shape needs at least two systems{where} that failed before their end.")
    ratio = 2 * (count @ np.log(count / total) - pooled_count @ np.log(pooled_count / pooled_total))
    correction = 1 + ((1 / count).sum() - (1 / pooled_count).sum()) / (6 * df)
    statistic = max(float(ratio / correction), 0.0)
    note = f"Left out, for want of a failure before the end: {counted(fleet.size - systems, 'system')}."
    return HypothesisTest(
        "Likelihood-ratio test of a common shape",
        statistic,
        float(special.chdtrc(df, statistic)),
        f"all systems {'of a stratum ' if fleet.strata else ''}have the same shape",
        "the shape differs between systems",
        df=df,
        note=note if systems < fleet.size else "",
    )
