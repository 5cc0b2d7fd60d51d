"""What the Cox model cannot do or estimate, and signs that its numbers are not to be trusted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from .._fleet import Fleet
from .._util.common import Array, DataError, counted, listing
from .._util.display import share_text
from .._util.findings import Finding, reported
from .partial_likelihood import Design, PartialLikelihood
from .robust import Sandwich

# The keywords of the other models: the value that asks for nothing, why not, and what to use.
_FOREIGN = {
    "interval": (False, "it needs the exact age of each failure", "Use GammaFrailtyNHPP or ClassicalNHPP."),
    "baseline": (None, "it leaves the baseline free", "To choose one, use GammaFrailtyNHPP."),
    "knots": (None, "it leaves the baseline free", 'Use GammaFrailtyNHPP with baseline="spline".'),
    "repair": ("minimal", "its rate depends on the real age", "Use GammaFrailtyPLP or ClassicalPLP."),
    "maintenance": (None, "its rate depends on the real age", "Use GammaFrailtyPLP or ClassicalPLP."),
    "clusters": (
        None,
        "it has no frailty for clusters",
        'Use GammaFrailtyPLP, or for robust errors fit(cov_type="cluster", cov_kwds={"groups": ...}).',
    ),
}


def refuse(what: str, cause: str, advice: str) -> NoReturn:
    raise reported(ValueError, Finding("not_for_cox", cause, advice, {"option": what}))


def refuse_foreign(keywords: Mapping[str, Any]) -> None:
    for name, value in keywords.items():
        if name not in _FOREIGN:
            raise TypeError(f"AndersenGill got an unexpected keyword argument {name!r}.")
        neutral, reason, advice = _FOREIGN[name]
        if not (np.isscalar(value) and value == neutral) and value is not None:
            refuse(name, f"AndersenGill takes no {name}=, since {reason}.", advice)


def _inestimable(kind: str, cause: str, advice: str, names: Any = ()) -> NoReturn:
    raise reported(DataError, Finding(kind, cause, advice, {"columns": list(names)}))


def check_records(fleet: Fleet, names: tuple[str, ...], with_frailty: bool) -> None:
    if not fleet.count.any():
        _inestimable("no_failures", "The records hold no failures.", "Check status= or counts=.")
    if fleet.size <= max(len(names), 1):
        cause = (
            "AndersenGill compares systems at each age, so it needs at least two, and more than it has "
            f"coefficients. Here there are {counted(fleet.size, 'system')} and "
            f"{counted(len(names), 'coefficient')}."
        )
        _inestimable("too_few_systems", cause, "Name the systems with groups=, or use ClassicalPLP.")
    if with_frailty and "frailty_var" in names:
        cause = "The covariate 'frailty_var' has the name of one of the model's own parameters."
        _inestimable("reserved_name", cause, "Rename the column.", ["frailty_var"])


def check_design(null: PartialLikelihood, names: tuple[str, ...]) -> None:
    """A slope is known only from how its covariate differs within risk sets. `null` has slopes of 0."""
    if not names:
        return
    labels = np.array(names, dtype=object)
    within = np.diag(null.information)
    if (flat := within <= 1e-10 * (null.design.x**2 @ null.expected)).any():
        cause = (
            f"The systems that are at risk at a failure never differ in {listing(labels[flat])}. Such a "
            "covariate is constant, constant within strata, or set by age alone."
        )
        advice = "The free baseline takes up all such effects. Take it out of the formula."
        _inestimable("absorbed_covariate", cause, advice, labels[flat])
    values, vectors = np.linalg.eigh(null.information / np.sqrt(np.outer(within, within)))
    if values[0] < 1e-11:
        involved = labels[np.abs(vectors[:, 0]) > 1e-5]
        cause = (
            f"The covariates {listing(involved, 10)} are linearly dependent among the systems at risk, so "
            "their effects cannot be told from each other and from the baseline."
        )
        advice = 'Remove one of them. The baseline stands in for the intercept, so write no "0 +" or "- 1".'
        _inestimable("dependent_covariates", cause, advice, involved)


def refuse_infinite(names: tuple[str, ...], running_off: Array) -> None:
    if running_off.any():
        involved = np.array(names, dtype=object)[running_off]
        cause = (
            f"The coefficient of {listing(involved)} runs off to infinity: whenever a system fails, it has "
            "the most extreme value of those at risk. A level with no failure does that."
        )
        advice = "Merge that level with another, or leave those systems out with subset=."
        _inestimable("infinite_slope", cause, advice, involved)


def heavy_ties(design: Design) -> Iterator[Finding]:
    """Efron's rule thins the risk set within a tie, as if those that failed had left it."""
    sets = design.sets
    if sets.fraction is None:
        return
    everyone = np.ones(len(design.stratum))
    excess = float(np.mean(sets.sums.by_tie(everyone)[sets.tie] / sets.by_failure(everyone)) - 1)
    if excess > 0.05:
        yield Finding(
            "heavy_ties",
            "Many of the systems at risk fail at the very same ages. Efron's rule for ties takes them to "
            f"leave as they fail, which inflates the mean count by about {share_text(excess)} and biases the "
            "rate ratios.",
            'Repaired systems stay at risk, so use ties="breslow".',
            {"excess": excess},
        )


def few_units(sandwich: Sandwich, names: tuple[str, ...]) -> Iterator[Finding]:
    """A unit that all but fixes a slope has no residual to show."""
    units = sandwich.units
    few = (sandwich.units_behind_slopes() < 1.5) | (units.count <= len(names))
    if few.any():
        involved = np.array(names, dtype=object)[few].tolist()
        yield Finding(
            "few_units",
            f"The estimate of {listing(involved)} rests on very few of the {units}, so its robust error is "
            "unreliable.",
            'Merge rare levels, or use frailty="gamma".',
            {"columns": involved},
        )
