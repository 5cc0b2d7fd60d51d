"""The findings, but for those on trend and covariates. Each claims only what its test and interval bear."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._estimation.likelihood.crow import is_power_law
from .._estimation.likelihood.maximum_likelihood import Likelihood
from .._forecast.backtest import held_too_seldom
from .._summary.notes import warnings_of
from .._summary.repair_notes import repair_notes
from .._util import units
from .._util.common import counted
from .._util.display import significant
from .page import Finding
from .subject import ALPHA, SEED, Subject, chance


def warnings_of_the_fit(subject: Subject) -> Iterator[Finding]:
    """Those of the summary, so that the two cannot differ."""
    for warning in warnings_of(subject.results):
        yield Finding("Warning:", str(warning), caution=True)
    if (failures := subject.results.n_failures) < 10:
        yield Finding("Warning:", f"With {counted(failures, 'failure')}, all of this is rough.", caution=True)


def demonstrated_mtbf(subject: Subject) -> Iterator[Finding]:
    model = subject.results.model
    if model.nobs > 1 or model._facts.rejuvenates or not is_power_law(model.baseline):
        return
    growth = subject.results.growth(alpha=ALPHA)
    mtbf, lower, upper = growth.table.loc["mtbf"]
    whole = model.systems["time_at_risk"].sum() / subject.results.n_failures
    most = subject.amount(upper) if np.isfinite(upper) else "no limit"
    yield Finding(
        f"The demonstrated MTBF is {subject.amount(mtbf)}.",
        "That is the mean time between failures at the end of the records, at age "
        f"{subject.age(growth.age)}. Its 95% interval is {significant(lower, 4)} to {most} "
        f"({growth.methods['mtbf']}). Over all the time watched, there was one failure for every "
        f"{subject.amount(whole)}.",
    )


def repairs(subject: Subject) -> Iterator[Finding]:
    for note in repair_notes(subject.results, ALPHA):
        yield Finding(note.cause, note.advice)


def differences(subject: Subject) -> Iterator[Finding]:
    results = subject.results
    if results.nobs == 1:
        yield Finding("There is one system,", "so the records cannot show how much systems differ.")
        return
    beyond = "chance and the factors above explain" if results.df_model else "chance explains"
    if not results._checked_fit.estimator.variances:
        pvalue = results.test_frailty().pvalue
        if pvalue < ALPHA:
            text = f"This model takes them to be alike, so its intervals are too narrow ({chance(pvalue)})."
            if results.cov_type != "nonrobust":
                text = f"This model takes them to be alike ({chance(pvalue)})."
            text += " A frailty model would estimate by how much they differ."
            yield Finding(f"The systems differ by more than {beyond}.", text, caution=True)
        else:
            text = f"The test of that gives {chance(pvalue)}, and this model takes them to be alike."
            yield Finding(f"The systems do not clearly differ by more than {beyond}.", text)
        return
    yield _spread(subject, "frailty_var", "systems", beyond)
    if "cluster_var" in results._fit.estimator.variances:
        name = results.model._records.roles.columns["clusters"]
        yield _spread(subject, "cluster_var", f"clusters ({name})", "their systems explain")


def _spread(subject: Subject, name: str, who: str, beyond: str) -> Finding:
    results = subject.results
    variance, pvalue = results.params[name], results.pvalues[name]
    spread, lower, upper = np.sqrt([variance, *results.conf_int(ALPHA, [name]).iloc[0]])
    most = f"{upper:,.0%}" if np.isfinite(upper) else "no limit"
    text = (
        f"The standard deviation of their own failure rates is put at {spread:,.0%} of the average rate (95% "
        f"interval {lower:,.0%} to {most}; {chance(pvalue)})."
    )
    if not pvalue < ALPHA:
        return Finding(f"The {who} do not clearly differ by more than {beyond}.", text)
    if not (lower > 0 and variance > 0):
        return Finding(f"The evidence that the {who} differ by more than {beyond} is borderline.", text)
    if name == "frailty_var" and isinstance(results._fit.estimator, Likelihood):
        best, worst = results.frailty_distribution.ppf([0.1, 0.9])
        text += (
            f" By the model, the worst tenth fail at {significant(worst, 2)} times the average rate or more, "
            f"and the best tenth at {significant(max(best, 0.01), 2)} times or less."
        )
    return Finding(f"The {who} differ by more than {beyond}.", text)


def goodness_of_fit(subject: Subject) -> Iterator[Finding]:
    pvalue = subject.results.test_fit(SEED).pvalue
    test = f"The test of whether failures are spread over age as the model says gives {chance(pvalue)}."
    if pvalue < ALPHA:
        advice = (
            "That says nothing of the misfit's size, so look at the picture of failures against age. The "
            "trend and any forecast rest on this curve, and another (a different baseline) may do better."
        )
        yield Finding("The model's curve does not fit the ages at failure.", f"{test} {advice}", caution=True)
    else:
        yield Finding("There is no clear sign of a poor fit.", f"{test} That does not prove the model right.")


def failures_to_come(subject: Subject) -> Iterator[Finding]:
    if subject.horizon is None:
        return
    forecast = subject.forecast()
    (expected, lower, upper), count = forecast.fleet, len(forecast._shown)
    if not count:
        yield Finding("There is nothing to forecast.", "No system is still in service.")
        return
    span = units.one(subject.unit) if subject.horizon == 1 else subject.amount(subject.horizon)
    headline = f"About {significant(expected, 2)} failures are expected in the next {span}."
    fleet = "" if subject.results.nobs == 1 else f", for {counted(count, 'system')} in all"
    text = (
        f"That is from the end of the records{fleet}. The 95% prediction bounds, which allow for chance and "
        f"for error in the estimates, are {lower:,.0f} to {upper:,.0f}."
    )
    try:
        backtest = subject.backtest()
    except (ValueError, NotImplementedError):
        text += " The forecast could not be tried on the past: see its backtest below."
        yield Finding(headline, text, caution=True)
        return
    folds = int(backtest.table["expected"].count())
    doubtful = not folds or held_too_seldom(round(backtest.coverage * folds), folds, ALPHA)
    verdict = " ".join(backtest.verdict.split("\n")[:2])
    yield Finding(headline, f"{text} The same forecast was tried on the past. {verdict}", caution=doubtful)
