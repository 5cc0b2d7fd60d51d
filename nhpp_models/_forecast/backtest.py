"""Backtests as users see them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._estimation.data_summary import Facts
from .._estimation.fit import Fit
from .._input.model_records import Records
from .._storage import Stored
from .._util.common import Array, Seed, check_alpha, counted, listing, whole_number
from .._util.display import Displayed, amount_text, number_text, rounded
from .._util.parallel import with_progress
from .backtest_scores import SHARES, Trial, forecast_of, interval_score, trial
from .backtest_verdict import verdict_of
from .calibration import Calibrate, checked_calibrate
from .calibration.record_ends import ends_after_failures
from .clock import is_calendar_time, warn_of_lost_dates
from .cut_offs import cut_offs
from .folds import Fold, History
from .money import Pricing
from .money.folds import FoldCosts
from .result import cost_noun

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = ["actual", "expected", "lower", "upper", "own_lower", "own_upper", "simple", "systems"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Stored, Displayed, stored_as="Backtest"):
    """Forecasts from earlier cut-offs, beside what came next. Printing it gives the verdict.

    Attributes
    ----------
    table : DataFrame
        A row a fold, oldest first, by the date of its cut-off or by minus the time from there to the end:
        the `actual` and `expected` totals, the bounds `lower` and `upper`, the model's own bounds
        `own_lower` and `own_upper`, the `simple` forecast from the fleet's rate in the four horizons before
        the cut-off, and how many `systems` were watched. NaN where there is no forecast.
        With `cost` the totals are amounts, as are their scores. `log_score` and `capture` stay of counts.
    coverage : float
        The share of the forecasts whose bounds held the actual total.
    scores : Series
        `coverage`; `interval_score`, the mean width of the bounds plus 2/alpha times any miss; `bias`,
        all expected failures over the actual ones, less 1; `log_score`, the mean of minus the log of the
        chance given to each system's count; `own_coverage` and `own_interval_score`, of the model's own
        bounds; and `error` and `simple_error`, the mean absolute errors of `expected` and `simple`. Lower
        scores and errors are better.
    capture : DataFrame
        The share of later failures in the top 1, 5, 10 and 20% of exposure, with the systems ranked by
        the `forecast` and by `past_failures` alone, each for a unit of exposure.
    skipped : Series
        Why a cut-off has no forecast.
    verdict : str
    horizon, alpha : float
    unit : str or None

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("valve_seats")
    >>> results = nm.GammaFrailtyPLP.from_formula("days ~ 1", data, groups="engine", status="event").fit()
    >>> results.backtest(100, folds=3, rng=0).table.index.tolist()
    [-300.0, -200.0, -100.0]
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
    _span: str = ""  # the horizon in words
    _cost_name: str | None = None

    @property
    def coverage(self) -> float:
        return float(self.scores["coverage"])

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw each fold's forecast and bounds, with the total that came.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("valve_seats")
        >>> results = nm.GammaFrailtyPLP.from_formula("days ~ 1", data, groups="engine", status="event").fit()
        >>> figure = results.backtest(100, folds=3, rng=0).plot()
        """
        from ..plots._forecast import backtest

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
        if "simple" in self.table:
            cells["simple"] = [number_text(value, 1) for value in self.table["simple"]]
        if self._cost_name is not None:
            for name in cells.columns.drop("outcome"):
                cells[name] = [amount_text(value) for value in self.table[name]]
        reasons: dict[str, list[str]] = {}
        for label, reason in zip(_labels(self.skipped.index), self.skipped):
            reasons.setdefault(reason, []).append(label)
        skipped = [f"No forecast from {', '.join(labels)}: {reason}" for reason, labels in reasons.items()]
        return [self._heading, cells, *self.verdict.split("\n"), *skipped, *self._notes]


def _labels(index: pd.Index) -> list[str]:
    if not isinstance(index, pd.DatetimeIndex):
        return [rounded(age, 6) for age in index]
    days = index.strftime("%Y-%m-%d")
    return list(days if days.is_unique else index.strftime("%Y-%m-%d %H:%M"))


def make_backtest(
    records: Records,
    fit: Fit,
    horizon: Any,
    *,
    freq: str | None,
    folds: int,
    alpha: float,
    calibrate: Calibrate,
    rng: Seed,
    cost: Any = None,
) -> Backtest:
    check_alpha(alpha)
    folds = whole_number("folds", folds)
    calibrate = checked_calibrate(calibrate)
    warn_of_lost_dates(records)
    history = History(records, fit, freq, by_date=freq is not None or is_calendar_time(horizon))
    clock = history.clock
    edges, length, index = cut_offs(history, horizon, folds)
    count = len(index)
    seed = int(np.random.default_rng(rng).integers(2**62))
    pricing = Pricing.read(records, cost)
    money = None if pricing is None else FoldCosts(history, pricing)
    cost_name = None if pricing is None else pricing.name
    rows = []
    reasons = []
    trials = []
    for number in with_progress(range(count), count, "Backtest"):
        fold = history.fold(edges[number], edges[number + 1])
        outcome = None
        fold_rng = np.random.default_rng([seed, count - number])
        if fold is not None and money is not None and not money.is_priced(fold):
            fold = replace(fold, fit=None, trouble=fold.trouble or "no failure had a known cost by then")
        if fold is not None and (prediction := forecast_of(fold, alpha, calibrate, fold_rng)) is not None:
            outcome = trial(fold, prediction)
            if money is not None:
                outcome = money.trial(outcome, fold, prediction, fold_rng)
        figures = [np.nan] * 6
        if outcome is not None:
            figures = [outcome.expected, *outcome.bounds, *outcome.own_bounds, outcome.simple]
        actual, watched = (0, 0) if fold is None else (fold.failures, fold.watched)
        if fold is not None and money is not None:
            actual = money.actual(fold).sum()
        rows.append([actual, *figures, watched])
        reasons.append(None if outcome else _reason(records, fold))
        trials.append(outcome)
    table = pd.DataFrame(rows, index, _COLUMNS)
    made = [outcome for outcome in trials if outcome]
    logs = np.array([-outcome.log_chances.sum() if outcome else np.nan for outcome in trials])
    caught = np.array(
        [outcome.caught if outcome else np.full((len(SHARES), 2), np.nan) for outcome in trials]
    )
    scores, capture = scored(table, logs, caught, alpha, table["expected"].notna().to_numpy())
    what = "exposure" if records.roles.has("exposure") else "systems"
    span = clock.span_text(length) if history.by_date else clock.length_text(length)
    cuts = counted(count, "cut-off") + (" by date" if clock.dated else " back from each system's own end")
    of_cost = "" if cost_name is None else f" of the {cost_noun(cost_name)}"
    return Backtest(
        table,
        scores,
        capture,
        pd.Series(reasons, index, object, "skipped").dropna(),
        verdict_of(table.dropna(), made, scores, capture, alpha, what, bool(history.held), cost_name),
        length,
        alpha,
        clock.unit,
        (Facts.of(records, fit.workspace).label(fit.estimator.name), fit.baseline._label()),
        f"Backtest of forecasts{of_cost} over {span}, from {cuts}:",
        "cut-off" if clock.dated else f"cut-off: {clock.axis}",
        _notes(history, edges, folds, made),
        logs,
        caught,
        what,
        span,
        cost_name,
    )


def scored(
    table: pd.DataFrame, logs: Array, caught: Array, alpha: float, folds: Array
) -> tuple[pd.Series, pd.DataFrame]:
    """The scores and the capture over the folds that are marked True."""
    table = table[folds]
    scores = {}
    actual = table["actual"]
    failures = table["actual"].sum() or np.nan
    for prefix in ("", "own_"):
        lower, upper = table[f"{prefix}lower"], table[f"{prefix}upper"]
        scores[f"{prefix}coverage"] = actual.between(lower, upper).mean()
        scores[f"{prefix}interval_score"] = interval_score(actual, lower, upper, alpha).mean()
        if not prefix:
            scores["bias"] = table["expected"].sum() / failures - 1
            scores["log_score"] = logs[folds].sum() / (table["systems"].sum() or np.nan)
    # A backtest that an earlier release saved has no simple forecast.
    if "simple" in table:
        scores["error"] = (table["expected"] - actual).abs().mean()
        scores["simple_error"] = (table["simple"] - actual).abs().mean()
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


def _notes(history: History, edges: Array, folds: int, trials: list[Trial]) -> tuple[str, ...]:
    notes = []
    fit = history.fit
    clock = history.clock
    if history.freq is not None and sum(len(outcome.periods_held) for outcome in trials) > len(trials):
        held = np.concatenate([outcome.periods_held for outcome in trials])
        notes.append(f"By {history.freq}, the bounds held {held.sum()} of {counted(len(held), 'time')}.")
    if len(edges) <= folds:
        notes.append(
            f"The records reach back far enough for {len(edges) - 1} of the {folds} folds asked for."
        )
    if edges[-1] < 0:
        notes.append(
            f"The last {clock.span_text(-edges[-1])} of the records make no whole period, and are left out."
        )
    if fit.fleet.stopped.any() and not clock.dated:
        notes.append(
            "Systems that a failure stopped are taken to have started together, and are cut back from the "
            "median of their ends. The failure at that end is not counted."
        )
    if history.records.terminal is not None and history.records.terminal.any() and not clock.dated:
        notes.append(
            "Systems that died or were scrapped are cut back from when their records would have ended, to "
            "judge by the survivors'."
        )
    if not clock.dated and (ended := ends_after_failures(fit.fleet, clock.ages)):
        notes.append(
            f"The last fold is unfair to any forecast: {ended:,} records end just after a failure, so the "
            "time before their ends holds more failures than could be foreseen. Judge by the earlier folds."
        )
    if history.followed:
        notes.append(f"Each forecast is given the calendar's real values of {listing(history.followed)}.")
    if history.held:
        notes.append(
            f"Each forecast holds {listing(history.held)} as at its cut-off, which may explain a miss."
        )
    if fit.fleet.maintenance_age is not None:
        notes.append("Each forecast is given the maintenance that was in fact done in its period.")
    if fit.fleet.interval:
        notes.append("Each system is cut at its last inspection before a cut-off.")
    if fit.cov_type in ("cluster", "bootstrap"):
        notes.append(f'The folds take cov_type="HC0" in place of "{fit.cov_type}".')
    return tuple(notes)
