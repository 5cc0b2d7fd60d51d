"""The finding on how the failure rate changes with age."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._diagnostics.contradictions.bursts import bursts_could_explain
from .._diagnostics.strata_test import strata_test_if_any
from .._estimation.fit import Fit
from .._estimation.likelihood.crow import is_power_law
from .._inference.signed_root_draws import signed_root_transform
from .._reliability.growth import why_no_growth
from .._reliability.mean_function import error_along
from .._util.common import Array
from .._util.display import ratio_text
from .._util.hypothesis import critical_value
from ..baselines._stratified import Stratum, strata_of
from .page import Statement
from .subject import ALPHA, Subject, side, with_interval

_HEADLINES = {
    1: "Failures come faster with age.",
    0: "There is no clear trend with age.",
    -1: "Failures come more slowly with age.",
}
_MOST_STRATA = 6
_BURSTS = Statement(
    "The trend with age is not known.",
    "Failures come in bursts, which could explain the seeming one.",
    caution=True,
)
_VIRTUAL = "The virtual age is the age at which a system behaves, after its repairs and maintenance."


def trend(subject: Subject) -> Iterator[Statement]:
    fit = subject.results._checked_fit
    baseline = subject.results.model.baseline
    if not baseline.parameters:
        yield Statement("No trend was estimated.", "This model takes the form of the failure rate as known.")
    elif baseline._strata:
        yield from _by_stratum(subject, fit)
    else:
        yield _of_baseline(subject, fit, *strata_of(baseline))


def _by_stratum(subject: Subject, fit: Fit) -> Iterator[Statement]:
    column = subject.results.model._facts.strata_column
    failures = np.array([systems.count.sum() for systems in fit.fleet.by_stratum.values()])
    shown = np.sort(np.argsort(-failures, kind="stable")[:_MOST_STRATA])
    text = f"Each {column} has its own curve."
    if len(shown) < len(failures):
        text += f" The {len(shown)} with the most failures follow, and all are in the full summary."
    test = strata_test_if_any(subject.results)
    if test is None or bursts_could_explain(fit.doubts, test.pvalue, test.df or 1):
        yield Statement(f"It is not known whether the trend with age differs by {column}.", text)
    else:
        differs = "differs" if test.pvalue < ALPHA else "does not clearly differ"
        yield Statement(f"The trend with age {differs} by {column}.", text)
    for stratum in (fit.baseline._strata[code] for code in shown):
        if stratum.baseline.parameters:
            statement = _of_baseline(subject, fit, stratum)
            yield statement._replace(
                headline=f"Where {column} is {stratum.label}, {statement.headline.lower()}"
            )


def _of_baseline(subject: Subject, fit: Fit, stratum: Stratum) -> Statement:
    if is_power_law(stratum.baseline):
        return _power_law(subject, stratum.named("shape"))
    if fit.fleet.rejuvenates:
        return Statement("The failure rate follows each system's virtual age.", _VIRTUAL)
    return _any_form(subject, fit, stratum)


def _power_law(subject: Subject, shape: str) -> Statement:
    results = subject.results
    # One system's few failures can make Wald's interval far too wide. That of growth() is the profile.
    profiled = results.nobs == 1 and not (why_no_growth(results) or results._crow)
    bounds = results.conf_int(ALPHA, [shape], method="profile" if profiled else None)
    shapes = np.array([results.params[shape], *bounds.iloc[0]])
    with np.errstate(over="ignore"):
        factors = 2 ** (shapes - 1)
    age = "virtual age" if results.model._facts.rejuvenates else "age"
    text = f"Each doubling of {age} multiplies the failure rate by {with_interval(*factors)}."
    if results.model._facts.rejuvenates:
        text += f" {_VIRTUAL}"
    direction = side(*shapes[1:])
    pvalue = results.pvalues[shape]
    if pvalue < ALPHA and bursts_could_explain(results._fit.doubts, pvalue):
        return _BURSTS
    if bool(direction) != (pvalue < ALPHA):
        # The interval is on the log scale and the summary's test is not.
        return Statement("The evidence of a trend with age is borderline.", text)
    return Statement(_HEADLINES[direction].replace("age", age), text)


def _any_form(subject: Subject, fit: Fit, stratum: Stratum) -> Statement:
    """The rate at three ages, so that a bathtub is not taken for a steady rate."""
    results = subject.results
    ages = _typical_ages(fit, stratum)
    layout = fit.layout
    baseline = stratum.baseline
    codes = np.full(len(ages), strata_of(fit.baseline).index(stratum))
    with np.errstate(all="ignore"):
        jet = fit.workspace.coordinates.curve.log_rate(ages[None], fit.phi, codes)
        slopes = np.column_stack(
            [np.zeros((len(ages), fit.width)), *(derivative[0] for derivative in jet.first)]
        )
        reach = critical_value(ALPHA, fit.df_of(False)) * error_along(fit, np.diff(slopes, axis=0))
        ratios = np.exp(np.diff(jet.value[0])[:, None] + np.outer(reach, [0, -1, 1]))
    # Where the baseline is weakly known, normal errors would mislead.
    rough = signed_root_transform(fit) is not None and reach.max(initial=0) > 0.3
    steady = baseline._steady
    texts = [
        f"From age {subject.amount(young)} to {subject.amount(old)}, the fitted rate {_change(ratio, rough)}."
        for young, old, ratio in zip(ages, ages[1:], ratios)
    ]
    if rough:
        texts.append("The records fix this curve only loosely: see the band in its picture.")
    sides = {0} if rough else {side(*ratio[1:]) for ratio in ratios}
    pvalue = ALPHA
    if steady:
        rows = np.eye(layout.size)[layout.baseline][stratum.span]
        pvalue = float(results.wald_test((rows, np.array(steady))).pvalue)
        changes = pvalue < ALPHA
    elif rough:
        return Statement("The trend with age is not tested.", " ".join(texts))
    else:
        changes = any(sides)
    if changes and bursts_could_explain(fit.doubts, pvalue, len(baseline.parameters)):
        return _BURSTS
    if changes and sides not in ({1}, {-1}):
        return Statement("The failure rate changes with age.", " ".join(texts))
    if changes and len(baseline.parameters) > 1:
        # Between and beyond the three ages, the curve may turn.
        return Statement(f"On the whole, {_HEADLINES[sides.pop()].lower()}", " ".join(texts))
    return Statement(_HEADLINES[sides.pop() if changes else 0], " ".join(texts))


def _change(ratio: Array, rough: bool) -> str:
    if (ratio == 1).all():
        return "is the same, by the form of the model"
    return f"is multiplied by {ratio_text(ratio[0]) if rough else with_interval(*ratio)}"


def _typical_ages(fit: Fit, stratum: Stratum) -> Array:
    """Those by which a tenth, a half and nine tenths of the failures had come.

    If the fitted rate turns, they are the age at which it does and those of nearly the first and last
    failures.
    """
    fleet = fit.fleet if stratum.label is None else fit.fleet.by_stratum[stratum.label]
    ages = fleet.single_events()[1]
    if fleet.interval:
        ages = np.repeat((fleet.start + fleet.stop) / 2, fleet.count.astype(int))
    dense = np.quantile(ages[ages > 0], np.linspace(0.01, 0.99, 99))
    with np.errstate(all="ignore"):
        logs = stratum.baseline._log_rate(dense, *fit.values[stratum.span])
    # How far the rate's lowest point lies below both ends, and its highest above both.
    depths = [min(logs[0], logs[-1]) - logs.min(), logs.max() - max(logs[0], logs[-1])]
    turn = int(logs.argmin() if depths[0] > depths[1] else logs.argmax())
    ages = np.unique(dense[[0, turn, -1] if max(depths) > 0.1 else [9, 49, 89]])
    return ages[ages > 0]
