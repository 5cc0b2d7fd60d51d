"""Backtests as users see them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from .._estimation.data_summary import Facts
from .._estimation.fit import Fit
from .._input.model_records import Records
from .._storage import Stored
from .._util.common import Array, DataError, Seed, check_alpha, counted, listing, nonnegative, whole_number
from .._util.display import Displayed, number_text, percent
from .._util.parallel import with_progress
from .._util.units import unit_of
from .backtest_scores import SHARES, Trial, interval_score, trial
from .calibration import Calibrate, miss
from .fleet_history import changing, checked_calibrate, from_the_end, history_of, last_date, span_text
from .folds import Fold, History

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = ["actual", "expected", "lower", "upper", "own_lower", "own_upper", "systems"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Stored, Displayed, stored_as="Backtest"):
    """Forecasts from earlier cut-offs, beside what came next. Printing it gives the verdict.

    Attributes
    ----------
    table : DataFrame
        A row a fold, oldest first, by the date of its cut-off or by minus the time from there to the end:
        the `actual` and `expected` totals, the bounds `lower` and `upper`, the model's own bounds
        `own_lower` and `own_upper`, and how many `systems` were watched. NaN where there is no forecast.
    coverage : float
        The share of the forecasts whose bounds held the actual total.
    scores : Series
        `coverage`; `interval_score`, the mean width of the bounds plus 2/alpha times any miss; `bias`,
        all expected failures over the actual ones, less 1; `log_score`, the mean of minus the log of the
        chance given to each system's count; and `own_coverage` and `own_interval_score`, of the model's
        own bounds. A lower interval or log score is better.
    capture : DataFrame
        The share of later failures in the top 1, 5, 10 and 20% of exposure, with the systems ranked by
        the `forecast` and by `past_failures` alone, each for a unit of exposure.
    skipped : Series
        Why a cut-off has no forecast.
    verdict : str
    horizon, alpha : float
    unit : str or None
    """

    table: pd.DataFrame
    scores: pd.Series
    capture: pd.DataFrame
    skipped: pd.Series
    verdict: str
    horizon: float
    alpha: float
    unit: str | None
    _name: tuple[str, str]  # the estimator and the baseline
    _heading: str
    _axis: str
    _notes: tuple[str, ...]
    # By fold, so that backtests can be compared on those that they share.
    _log_scores: Array
    _caught: Array
    _shares_of: str  # what the top shares are counted in

    @property
    def coverage(self) -> float:
        return float(self.scores["coverage"])

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """As `plots.backtest`."""
        from ..plots._uncertainty import backtest

        return backtest(self, ax=ax)

    def _display(self) -> list[str | pd.DataFrame]:
        table = self.table[_COLUMNS[:4]].set_axis(_labels(self.table.index)).rename_axis("cut_off")
        side = np.select(
            [table["expected"].isna(), table["actual"] < table["lower"], table["actual"] > table["upper"]],
            ["no forecast", "below", "above"],
            "held",
        )
        cells = table.map(number_text, decimals=0).assign(
            expected=table["expected"].map(lambda value: number_text(value, 1)), outcome=side
        )
        reasons: dict[str, list[str]] = {}
        for label, reason in zip(_labels(self.skipped.index), self.skipped):
            reasons.setdefault(reason, []).append(label)
        skipped = [f"No forecast from {', '.join(labels)}: {reason}" for reason, labels in reasons.items()]
        return [self._heading, cells, *self.verdict.split("\n"), *skipped, *self._notes]


def _labels(index: pd.Index) -> list[str]:
    if not isinstance(index, pd.DatetimeIndex):
        return [f"{each:g}" for each in index]
    days = index.strftime("%Y-%m-%d")
    return list(days if days.is_unique else index.strftime("%Y-%m-%d %H:%M"))


def make_backtest(
    records: Records, fit: Fit, horizon: Any, folds: int, alpha: float, calibrate: Calibrate, rng: Seed
) -> Backtest:
    check_alpha(alpha)
    folds, calibrate = whole_number("folds", folds), checked_calibrate(calibrate)
    history = _history(records, fit, horizon)
    count, seed = min(folds, history.cut_offs), int(np.random.default_rng(rng).integers(2**62))
    backs, rows, reasons, trials = np.arange(count, 0, -1), [], [], []
    for back in with_progress(backs.tolist(), count, "Backtest"):
        fold, found = history.fold(back), None
        if fold is not None:
            # Later folds are calibrated on this one, and need not fit it again.
            miss(history, back, fold)
            found = trial(history, back, fold, alpha, calibrate, np.random.default_rng([seed, back]))
        numbers = [np.nan] * 5 if found is None else [found.expected, *found.bounds, *found.own_bounds]
        actual, watched = (0, 0) if fold is None else (fold.failures, fold.watched)
        rows.append([actual, *numbers, watched])
        reasons.append(None if found else _reason(records, fold))
        trials.append(found)
    index, date = pd.Index(-backs * history.length, name="cut_off"), last_date(records)
    if date is not None and records.days_per_age is not None:
        index = (date + pd.to_timedelta(index * records.days_per_age, "D")).round("s").rename("cut_off")
    table = pd.DataFrame(rows, index, _COLUMNS)
    logs = np.array([np.nan if each is None else -each.log_chances.sum() for each in trials])
    caught = np.array([np.full((len(SHARES), 2), np.nan) if each is None else each.caught for each in trials])
    scores, capture = scored(table, logs, caught, alpha, table["expected"].notna().to_numpy())
    what = "exposure" if records.roles.has("exposure") else "systems"
    cuts = counted(count, "cut-off") + (
        " by date" if date is not None else " back from each system's own end"
    )
    return Backtest(
        table,
        scores,
        capture,
        pd.Series(reasons, index, object, "skipped").dropna(),
        _verdict(table.dropna(), [each for each in trials if each], scores, capture, alpha, what),
        history.length,
        alpha,
        unit_of(records.roles.age, records.unit),
        (Facts.of(records, fit.workspace).label(fit.estimator.name), fit.baseline._label()),
        f"Backtest of forecasts over {span_text(records, history.length)}, from {cuts}:",
        "cut-off" if date is not None else f"cut-off: {from_the_end(records, None)}",
        _notes(records, history, folds),
        logs,
        caught,
        what,
    )


def _history(records: Records, fit: Fit, horizon: Any) -> History:
    if isinstance(horizon, dict | bool) or np.ndim(horizon):
        raise ValueError("A backtest's horizon must be one number, in the unit of age.")
    length = float(nonnegative("horizon", horizon, finite=True))
    if not length:
        raise ValueError("horizon must be greater than 0.")
    history = history_of(records, fit, length)
    if history.cut_offs < 1:
        raise DataError(
            f"The records reach back {span_text(records, history.span * length)}, so a horizon of "
            f"{length:g} leaves none to fit before it. Use a shorter horizon."
        )
    if history.inspection_gap:
        raise DataError(
            "Counts between inspections can be cut only at inspections, which are about "
            f"{span_text(records, history.inspection_gap)} apart. Use a horizon at least that long."
        )
    return history


def scored(
    table: pd.DataFrame, logs: Array, caught: Array, alpha: float, folds: Array
) -> tuple[pd.Series, pd.DataFrame]:
    """The scores and the capture over the folds that are marked True."""
    table, scores = table[folds], {}
    actual, failures = table["actual"], table["actual"].sum() or np.nan
    for prefix in ("", "own_"):
        lower, upper = table[f"{prefix}lower"], table[f"{prefix}upper"]
        scores[f"{prefix}coverage"] = actual.between(lower, upper).mean()
        scores[f"{prefix}interval_score"] = interval_score(actual, lower, upper, alpha).mean()
        if not prefix:
            scores["bias"] = table["expected"].sum() / failures - 1
            scores["log_score"] = logs[folds].sum() / (table["systems"].sum() or np.nan)
    capture = caught[folds].sum(axis=0) / failures
    return (
        pd.Series(scores, name="scores", dtype=float),
        pd.DataFrame(capture, pd.Index(SHARES, name="top"), ["forecast", "past_failures"]),
    )


def _reason(records: Records, fold: Fold | None) -> str:
    if fold is None:
        return "no system had been inspected by then."
    if fold.quiet is None:
        return f"{(fold.trouble or 'the fit up to then expects no failures, or no end of them').rstrip('.')}."
    quiet, others = (records.windows.iloc[rows] for rows in fold.quiet)
    levels = [
        f"{name!r} is {listing(values)}"
        for name in records.variables
        if 0 < len(values := quiet[name].unique()) <= 5 and not others[name].isin(values).any()
    ]
    where = "where " + ", or ".join(levels) if levels else "in a group that the covariates set apart"
    return f"there had been no failure {where}, so a coefficient had no estimate."


def held_too_seldom(held: int, folds: int, alpha: float) -> bool:
    return bool(stats.binom.cdf(held, folds, 1 - alpha) < 0.05)


def _verdict(
    table: pd.DataFrame,
    trials: list[Trial],
    scores: pd.Series,
    capture: pd.DataFrame,
    alpha: float,
    what: str,
) -> str:
    if not (count := len(table)):
        return "No cut-off gave a forecast, so there is no verdict. Try a shorter horizon or a simpler model."
    held, own = (round(scores[name] * count) for name in ("coverage", "own_coverage"))
    text = f"The {percent(alpha)} bounds held {held} of {count} times"
    if held_too_seldom(held, count, alpha):
        text += ". That is too seldom: do not rely on them."
    elif count < 4:
        text += ", but so few folds prove little."
    else:
        text += ", which is in keeping with their level."
    if own != held:
        text += f" The model's own, without calibration, held {own}."
    errors = (table["actual"] - table["expected"]).to_numpy()
    beyond = np.maximum(table["actual"] - table["upper"], table["lower"] - table["actual"])
    if (misses := beyond / (table["upper"] - table["lower"] + 2)).max() > 1.5:
        worst = table.iloc[int(misses.argmax())]
        text += (
            f" One forecast missed by far more than chance explains: {worst['actual']:,.0f} failures came "
            f"where {worst['expected']:,.1f} were expected. Find out why before you rely on the bounds."
        )
    lines = [text]
    z = errors / np.sqrt([each.variance for each in trials])
    totals = (
        f"In all, {table['expected'].sum():,.1f} failures were expected and {table['actual'].sum():,} came."
    )
    # Against the model's variance and against the errors' own, so that neither alone raises an alarm.
    lean = abs(z.mean()) * np.sqrt(count)
    if count >= 3 and lean > max(1.96, stats.t.isf(0.025, count - 1) * z.std(ddof=1)):
        totals += f" The forecasts run too {'low' if z.mean() > 0 else 'high'}: try another baseline."
    elif count >= 4 and stats.chi2.sf(z @ z, count) < 0.05 and z[1:] @ z[:-1] > z @ z * 1.28 / np.sqrt(count):
        totals += (
            " The errors come in runs, so the fleet's rate drifts in a way that the model does not follow. "
            "Wider bounds do not mend that: try another baseline, or fit the recent records alone."
        )
    lines.append(totals)
    if table["systems"].max() >= 5 and table["actual"].any():
        ours, theirs = capture.loc[0.1]
        lines.append(
            f"The top 10% of {what} by the forecast had {ours:.0%} of those failures, and the top 10% by "
            f"past failures alone had {theirs:.0%}."
        )
    return "\n".join(lines)


def _notes(records: Records, history: History, folds: int) -> tuple[str, ...]:
    notes, fit = [], history.fit
    if history.cut_offs < folds:
        notes.append(
            f"The records reach back far enough for {history.cut_offs} of the {folds} folds asked for."
        )
    if fit.fleet.stopped.any() and history.today is None:
        notes.append(
            "Systems that a failure stopped are taken to have started together, and are cut back from the "
            "median of their ends. The failure at that end is not counted."
        )
    if held := changing(records):
        notes.append(f"Each forecast holds {listing(held)} as at its cut-off, which may explain a miss.")
    if fit.fleet.maintenance_age is not None:
        notes.append("Each forecast is given the maintenance that was in fact done in its period.")
    if fit.fleet.interval:
        notes.append("Each system is cut at its last inspection before a cut-off.")
    if fit.cov_type in ("cluster", "bootstrap"):
        notes.append(f'The folds take cov_type="HC0" in place of "{fit.cov_type}".')
    return tuple(notes)
