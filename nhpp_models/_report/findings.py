"""The findings, but for those on trend and covariates. Each claims only what its test and interval bear."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._diagnostics.contradictions.bursts import bursts_could_explain
from .._estimation.likelihood.crow import is_power_law
from .._summary.notes import among_survivors, warnings_of
from .._summary.repair_notes import repair_notes
from .._util.common import counted
from .._util.display import p_equals, rounded, share_text
from .page import Statement
from .subject import ALPHA, SEED, Subject


def warnings_of_the_fit(subject: Subject) -> Iterator[Statement]:
    """Those of the summary, so that the two cannot differ."""
    for warning in warnings_of(subject.results):
        yield Statement("Warning:", str(warning), caution=True)
    if (failures := subject.results.n_failures) < 10:
        text = f"With {counted(failures, 'failure')}, all of this is rough."
        yield Statement("Warning:", text, caution=True)


def demonstrated_mtbf(subject: Subject) -> Iterator[Statement]:
    model = subject.results.model
    if model.nobs > 1 or model._facts.rejuvenates or not is_power_law(model.baseline):
        return
    growth = subject.results.growth(alpha=ALPHA)
    mtbf, lower, upper = growth.table.loc["mtbf"]
    whole = model.systems["time_at_risk"].sum() / subject.results.n_failures
    most = subject.amount(upper) if np.isfinite(upper) else "no limit"
    yield Statement(
        f"The demonstrated MTBF is {subject.amount(mtbf)}.",
        f"That is the mean time between failures at the end of the records (95% interval {rounded(lower, 4)} "
        f"to {most}). Over all the time watched, there was one failure for every {subject.amount(whole)}.",
    )


def repairs(subject: Subject) -> Iterator[Statement]:
    for note in repair_notes(subject.results, ALPHA):
        yield Statement(note.cause, note.advice)


def differences(subject: Subject) -> Iterator[Statement]:
    results = subject.results
    if results.nobs == 1:
        return
    if bursts_could_explain(results._fit.doubts):
        text = "Failures come in bursts, which make systems look different even when they are alike."
        yield Statement("It is not known whether the systems differ.", text, caution=True)
        return
    beyond = "chance and these factors explain" if results.df_model else "chance explains"
    if not results._checked_fit.estimator.variances:
        if results.test_frailty().pvalue < ALPHA:
            text = "This model takes them to be alike"
            text += ", so its intervals are too narrow." if results.cov_type == "nonrobust" else "."
            yield Statement(f"The systems differ by more than {beyond}.", text, caution=True)
        else:
            yield Statement(f"The systems do not clearly differ by more than {beyond}.")
        return
    yield _spread(subject, "frailty_var", "systems", beyond)
    if "cluster_var" in results._fit.estimator.variances:
        name = results.model._records.roles.columns["clusters"]
        yield _spread(subject, "cluster_var", f"clusters ({name})", "their systems explain")


def _spread(subject: Subject, name: str, who: str, beyond: str) -> Statement:
    results = subject.results
    variance = results.params[name]
    pvalue = results.pvalues[name]
    spread, lower, upper = np.sqrt([variance, *results.conf_int(ALPHA, [name]).iloc[0]])
    most = share_text(upper) if np.isfinite(upper) else "no limit"
    text = (
        f"The standard deviation of their rates is {share_text(spread)} of the average "
        f"(95% interval {share_text(lower)} to {most})."
    )
    if not pvalue < ALPHA:
        return Statement(f"The {who} do not clearly differ by more than {beyond}.", text)
    if not (lower > 0 and variance > 0):
        return Statement(f"The evidence that the {who} differ by more than {beyond} is borderline.", text)
    return Statement(f"The {who} differ by more than {beyond}.", text)


def survivors(subject: Subject) -> Iterator[Statement]:
    if text := among_survivors(subject.results.model._facts):
        yield Statement("These findings are about the systems that are left.", text)


def goodness_of_fit(subject: Subject) -> Iterator[Statement]:
    pvalue = subject.results.test_fit(SEED).pvalue
    if pvalue < ALPHA and bursts_could_explain(subject.results._fit.doubts):
        yield Statement("The fit cannot be tested.", "Failures come in bursts, which any curve would miss.")
    elif pvalue < ALPHA:
        text = f"The picture below shows by how much ({p_equals(pvalue)})."
        yield Statement("The model's curve does not fit the ages at failure.", text, caution=True)
    else:
        yield Statement("There is no clear sign of a poor fit.", f"The test gives {p_equals(pvalue)}.")
