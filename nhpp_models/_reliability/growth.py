"""Reliability growth: how fast the MTBF rises, what it is now, and when it will reach a target."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._estimation.likelihood.crow import Crow, is_power_law
from .._estimation.likelihood.maximum_likelihood import Likelihood
from .._estimation.likelihood.profile import profile_interval
from .._estimation.parameters.mean import Mean
from .._inference.extrapolation import unwatched_ages, widened
from .._inference.parameter_tests import variance_test_if_any
from .._input.new_rows import as_rows
from .._storage import Stored
from .._util.common import Array, DataError, FitWarning, check_alpha, counted, listing, number, warn
from .._util.display import Displayed, percent, significant
from .._util.findings import Finding, of_kind
from .._util.hypothesis import critical_value
from .._util.units import age_text, unit_of
from .growth_profile import GrowthProfile
from .mean_function import predicted
from .prediction import extrapolation_of
from .prediction_rows import Rows, rows_asked

if TYPE_CHECKING:
    from .._models.results import NHPPResults


EXACT = "exact"
PROFILE = "profile likelihood"


@dataclass(frozen=True, eq=False, repr=False)
class Growth(Stored, Displayed, stored_as="Growth"):
    """The figures of a reliability-growth test: what `results.growth` returns.

    Attributes
    ----------
    table : DataFrame
        `estimate`, `ci_lower` and `ci_upper` of `shape`; of `growth_rate`, which is 1 - shape; of `mtbf`,
        one over the failure rate at `age`; of `cumulative_mtbf`, `age` over the failures expected by then;
        and, with a target, of `time_to_target`, the age from which the MTBF stays above it.
    methods : Series
        Where each row's bounds come from: "exact" or "profile likelihood".
    age, alpha : float
    target : float or None
    unit : str or None
        That of the ages, if it is known.
    notes : tuple of str
        The findings and cautions that are printed under the table.

    References
    ----------
    Crow, L. H. (1975). Reliability analysis for complex, repairable systems. AMSAA Technical Report 138.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> test = nm.datasets.load("growth_test")
    >>> results = nm.ClassicalPLP.from_formula("hours ~ 1", test, truncation="failure").fit()
    >>> print(results.growth(target=60).table.loc["time_to_target", "estimate"].round())
    1243.0
    """

    table: pd.DataFrame
    methods: pd.Series
    age: float
    target: float | None
    alpha: float
    unit: str | None
    notes: tuple[str, ...]

    def _display(self) -> Sequence[str | pd.DataFrame]:
        level = percent(self.alpha)
        title = f"Reliability growth at age {age_text(self.age, self.unit)}, with two-sided {level} bounds"
        return [title, self.table.map(significant, digits=4).assign(bounds=self.methods), *self.notes]


def make_growth(
    results: NHPPResults,
    target: float | None,
    age: float | None,
    exog: Any,
    exposure: float | None,
    alpha: float,
) -> Growth:
    if refusal := why_no_growth(results):
        raise ValueError(refusal)
    check_alpha(alpha)
    fit = results._checked_fit
    records = results.model._records
    end = float(fit.fleet.end.max())
    age = end if age is None else number("age", age, above=0)
    target = None if target is None else number("target", target, above=0)
    profile = _growth_profile(results, exog, exposure, alpha)
    crow = results._crow
    shape = float(fit.params[fit.layout.trend])
    if crow is None:
        critical = critical_value(alpha, fit.df_of(False))
        shapes = profile_interval(profile.fit, profile.likelihood, fit.layout.trend, critical)
    else:
        shapes = crow.shape_bounds(alpha)
    mtbf, cumulative = (
        _mtbf_of(results, profile.x, profile.exposure, age, quantity)
        for quantity in ("mtbf", "cumulative_mtbf")
    )
    at_end = crow if np.isclose(age, end, rtol=1e-12, atol=0) else None
    rows: dict[str, list[Any]] = {
        "shape": [shape, *shapes, EXACT if crow else PROFILE],
        "growth_rate": [1 - shape, *(1 - shapes[::-1]), EXACT if crow else PROFILE],
        "mtbf": [mtbf, *_mtbf_bounds(profile, at_end, age, alpha), EXACT if at_end else PROFILE],
        "cumulative_mtbf": [cumulative, *profile.mtbf(age, cumulative=True), PROFILE],
    }
    if shapes[0] == 0 and fit.fleet.entry.all():
        # Near a shape of 0, the failures before entry grow without limit. A search can miss that ridge.
        rows["cumulative_mtbf"][1] = 0.0
    if target is not None:
        time = _crossing(age, mtbf, shape, target) if shape < 1 else np.inf
        rows["time_to_target"] = [time, *profile.time_to(target), PROFILE]
    table = pd.DataFrame.from_dict(
        rows, orient="index", columns=["estimate", "ci_lower", "ci_upper", "bounds"]
    )
    methods = table.pop("bounds")
    unit = unit_of(records.roles.age, records.unit)
    if lost := list(table.index[table.isna().any(axis=1)]):
        warn(f"The profile of {listing(lost)} could not be followed to a bound, left as NaN.", FitWarning)
    beyond = _allow_for_extrapolation(results, table, profile, age, alpha)
    notes = [_trend_note(table)]
    if bursts := of_kind(fit.doubts, "bursts"):
        notes = [f"Warning: The bounds are too narrow to show a trend or a target. {bursts[0]}"]
    if target is not None:
        notes += _target_notes(table, target, age, end, unit, trusted=not bursts)
    notes += beyond
    return Growth(table, methods, age, target, alpha, unit, (*notes, *_growth_cautions(results, age, end)))


def _allow_for_extrapolation(
    results: NHPPResults, table: pd.DataFrame, profile: GrowthProfile, age: float, alpha: float
) -> list[str]:
    """Widen the table's bounds where they lie far beyond the records, and say why."""
    records = results.model._records
    rows = Rows(profile.x[None], np.array([profile.exposure]), np.array([age]))
    notes = {}
    for name in ("cumulative_mtbf", "mtbf"):
        beyond = extrapolation_of(records, results._fit, rows, name)
        estimate, *bounds = table.loc[name]
        table.loc[name] = [estimate, *widened(estimate, np.array(bounds), beyond.error[0], alpha)]
        notes.update({finding.kind: str(finding) for finding in beyond.findings})
    # The cumulative MTBF comes with the table unasked, so only the MTBF warns.
    beyond.warn()
    if "time_to_target" in table.index:
        time = table.loc[["time_to_target"], "estimate"].to_numpy()
        if np.isfinite(time).all() and unwatched_ages(records, time, time).findings:
            notes["target"] = (
                "The time to the target lies far from the ages that were watched. Its bounds hold only if "
                "the trend goes on there, which the records cannot show."
            )
    return list(notes.values())


def why_no_growth(results: NHPPResults) -> str | None:
    model = results.model
    instead = 'For the MTBF at any age, use get_prediction(which="mtbf").'
    if model._facts.rejuvenates:
        return (
            "growth() holds only under minimal repair without maintenance, where the MTBF depends on age "
            "alone. Leave out repair= and maintenance=, or use forecast()."
        )
    if model.baseline._strata:
        return f"growth() takes one shape for all systems, so it cannot be used with strata=. {instead}"
    if not is_power_law(model.baseline):
        return (
            f"growth() belongs to the power law, and this model's baseline is "
            f"{model.baseline._name or model.baseline.__name__}. Fit ClassicalPLP or FrailtyPLP. "
            f"{instead}"
        )
    if not isinstance(results._fit.estimator, Likelihood):
        return (
            "growth() takes its bounds from a likelihood under a fixed law of frailty, which "
            f"{type(model).__name__} does not have. Fit FrailtyPLP. {instead}"
        )
    if model._facts.constant is None:
        return "growth() needs a model with an intercept. Add one to the formula, or to exog."
    return None


def _growth_profile(results: NHPPResults, exog: Any, exposure: Any, alpha: float) -> GrowthProfile:
    records = results.model._records
    rows = rows_asked(records, exog, None if exog is None else 1.0, exposure)
    read = {*records.variables, records.roles.columns.get("exposure")}
    if exog is not None and not records.variables and not read & set(as_rows(records, exog)):
        cause = "exog= has no effect, because the model has no covariates."
        warn(Finding("unused_exog", cause, "Leave it out, or add them to the formula."))
    if not len(rows.x) or (exog is not None and len(rows.x) > 1):
        raise DataError(f"growth() is for one system, so exog must have one row, not {len(rows.x):,}.")
    if not (np.isfinite(rows.x).all() and np.isfinite(rows.exposure).all() and rows.exposure.all()):
        raise DataError("growth() needs a finite value of each covariate, and an exposure above 0.")
    if np.ptp(rows.x, axis=0).any():
        raise DataError(
            f"The MTBF depends on {listing(records.variables)}, in which the systems differ. Say which "
            "kind of system is meant, with one row of covariates as exog=."
        )
    if np.ptp(rows.exposure):
        raise DataError("The MTBF depends on the exposure, in which the systems differ. Give exposure=.")
    if not np.isclose(rows.x[0] @ results.model._facts.constant, 1):
        raise DataError("exog must have a 1 in the column of the intercept.")
    critical = critical_value(alpha, results._fit.t_df)
    return GrowthProfile(results._likeliest_fit(), rows.x[0], float(rows.exposure[0]), critical)


def _mtbf_of(results: NHPPResults, x: Array, exposure: float, age: float, which: str = "mtbf") -> float:
    # The fit's own mean would need the records.
    mean = Mean(results.model.baseline, results._fit.params[results.model._layout.intensity])
    return float(predicted(mean, x[None], np.array([exposure]), np.array([age]), which)[0])


def demonstrated_mtbf(results: NHPPResults, alpha: float) -> tuple[str, list[float]] | None:
    """For the summary of one system: the end of its test, and the MTBF there with its bounds."""
    if results.nobs > 1 or why_no_growth(results) or not results._fit.has_errors:
        return None
    kept = results._kept
    if results.model._held is not None:
        records = results.model._records
        profile = _growth_profile(results, None, None, alpha)
        end = float(records.fleet.end[0])
        kept["last"] = (end, unit_of(records.roles.age, records.unit), profile.x, profile.exposure)
        if results._crow is None and f"mtbf {alpha}" not in kept:
            kept[f"mtbf {alpha}"] = profile.mtbf(end)
    if "last" not in kept:
        return None
    end, unit, x, exposure = kept["last"]
    crow = results._crow
    unknown = [np.nan, np.nan]
    bounds = crow.mtbf_bounds(alpha) / exposure if crow else kept.get(f"mtbf {alpha}", unknown)
    return age_text(end, unit), [_mtbf_of(results, x, exposure, end), *bounds]


def _growth_cautions(results: NHPPResults, age: float, end: float) -> Iterator[str]:
    fit = results._fit
    facts = results.model._facts
    if age > end * (1 + 1e-12):
        yield f"The records end at age {age_text(end, None)}, so the MTBF assumes that the trend goes on."
    if facts.late or not fit.fleet.one_window_each and not fit.fleet.interval:
        yield (
            "The cumulative MTBF is the model's, from age 0 and at the present covariates and "
            "exposure. It is not the average over the time that was watched."
        )
    if fit.estimator.variances:
        yield "The MTBF is that of a system of average frailty."
    elif (test := variance_test_if_any(results, 0)) and test.pvalue < 0.05:
        yield (
            "Warning: The systems differ by more than this model allows, so the bounds on the MTBF are "
            "too narrow. Fit GammaFrailtyPLP."
        )
    if reason := results._why_not_exact():
        yield f"No bounds are exact here, because {reason}."
    elif not np.isclose(age, end, rtol=1e-12, atol=0):
        yield "The MTBF has exact bounds only at the end of the test."
    if fit.cov_type != "nonrobust":
        yield f"These bounds assume that the model holds, and make no use of cov_type={fit.cov_type!r}."
    if fit.t_df is not None:
        yield f"The profiles are widened by Student's t on {fit.t_df} df, as the coefficients' are."
    if facts.failures < 10:
        yield f"With {counted(facts.failures, 'failure')}, profile-likelihood bounds are only rough."


def _mtbf_bounds(profile: GrowthProfile, crow: Crow | None, age: float, alpha: float) -> Array:
    return profile.mtbf(age) if crow is None else crow.mtbf_bounds(alpha) / profile.exposure


def _crossing(age: float, mtbf: float, shape: float, target: float) -> float:
    with np.errstate(all="ignore"):
        return float(age * np.exp(np.log(target / mtbf) / np.float64(1 - shape)))


def _trend_note(table: pd.DataFrame) -> str:
    _, lower, upper = table.loc["growth_rate"]
    if lower > 0:
        return "Reliability is growing: the growth rate is clearly above 0."
    if upper < 0:
        return "Reliability is getting worse: the growth rate is clearly below 0."
    return "There is no clear trend: the bounds of the growth rate include 0."


def _target_notes(
    table: pd.DataFrame, target: float, age: float, end: float, unit: str | None, *, trusted: bool
) -> list[str]:
    shape = table.loc["shape", "estimate"]
    mtbf, least, _ = table.loc["mtbf"]
    time, earliest, latest = table.loc["time_to_target"]
    goal = f"the target of {age_text(target, unit)}"
    notes = []
    if shape >= 1 and mtbf < target:
        notes.append(f"The trend never reaches {goal}: with a shape of 1 or more, the MTBF does not rise.")
    elif shape >= 1:
        falls = _crossing(age, mtbf, shape, target)
        notes.append(
            f"The MTBF is above {goal}, but with a shape of 1 or more it is not rising, so the trend never "
            "reaches the target to stay, and the time is inf."
            + (f" It falls below it at age {age_text(falls, unit)}." if np.isfinite(falls) else "")
        )
    elif np.isinf(time):
        notes.append(f"The trend never reaches {goal} in any time that can be written: it rises too slowly.")
    elif time <= end:
        notes.append(f"The trend has already reached {goal}, at age {age_text(time, unit)}.")
    else:
        notes.append(
            f"If the trend goes on, it reaches {goal} at age {age_text(time, unit)}, which is "
            f"{age_text(time - end, unit)} after the end of the records."
        )
    if trusted and mtbf >= target and np.isclose(age, end, rtol=1e-12, atol=0):
        notes.append(
            "The lower bound of the MTBF is above the target too, so the target is demonstrated."
            if least >= target
            else "The lower bound of the MTBF is below the target, so the target is not demonstrated."
        )
    if np.isfinite(time) and np.isinf(latest):
        notes.append("The time has no upper bound, because the likelihood allows an MTBF that is not rising.")
    if np.isinf(time) and 0 < earliest < np.inf:
        notes.append("The time has a finite lower bound, because the likelihood also allows a rising MTBF.")
    if earliest == 0:
        notes.append("The time's lower bound is 0: the MTBF may have been above the target all along.")
    return notes
