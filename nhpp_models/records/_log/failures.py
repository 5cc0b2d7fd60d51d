"""Which rows of a log count as failures, and what they bring with them."""

from __future__ import annotations

import datetime
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._util.arrays import opens_run
from ..._util.common import Array, DataError, counted, listing, number, one_of, warn
from ..._util.currency import as_money
from ..._util.findings import Finding, reported
from .ids import folded, id_key, id_keys
from .tables import Source

_RULES = ["sum", "max", "first", "last", "same"]


def kept_names(keep: Any) -> dict[Any, Any]:
    """The name in the records of each kept column of the log."""
    if isinstance(keep, Mapping):
        return dict(keep)
    if keep is not None and not isinstance(keep, str) and not pd.api.types.is_list_like(keep):
        raise DataError(f"keep= must name columns of the log, as in keep=['mode', 'cost'], not {keep!r}.")
    return {name: name for name in ([] if keep is None else [keep] if isinstance(keep, str) else keep)}


def selected(log: Source, wanted_values: Mapping[Any, Any], option: str) -> Array:
    chosen = np.ones(len(log.frame), dtype=bool)
    for name, given in wanted_values.items():
        keys = pd.Series(id_keys(log.column(name, option)))
        values = list(given) if pd.api.types.is_list_like(given) else [given]
        wanted = [None if pd.isna(value) else id_key(value) for value in values]
        present = [None if pd.isna(key) else key for key in keys.value_counts(dropna=False).index]
        label = f"Column {name!r} of the failures"
        absent = [value for value, key in zip(values, wanted) if key not in present]
        if len(absent) == len(values):
            raise DataError(
                f"{label} never has {listing(values)}, as {option}= asks. It has {listing(present, 12)}."
            )
        if absent:
            warn(
                f"{label} never has {listing(absent)}, which {option}= names. It has {listing(present, 12)}."
            )
        plain = {folded(key).rstrip(".") for key in wanted}
        if alike := [key for key in present if key not in wanted and folded(key).rstrip(".") in plain]:
            warn(
                f"{label} also has {listing(alike)}, which did not count. If it should, add it to {option}=."
            )
        chosen &= np.where(keys.isna(), None in wanted, keys.isin([key for key in wanted if key]))
    return chosen


def warn_of_copies(log: Source, owner: Array, when: Array, clocked: Array, merging: bool) -> None:
    """Rows that are the same in every column are most often one failure, exported twice."""
    tied = log.good & pd.DataFrame({"owner": owner, "when": when}).duplicated(keep=False).to_numpy()
    copies = np.zeros(len(tied), dtype=bool)
    copies[tied] = log.frame[tied].astype(str).set_axis(range(log.frame.shape[1]), axis=1).duplicated()
    # With nothing but an id and a day, two failures on one day look alike, unless the whole log is doubled.
    if log.others().columns.empty and not copies.sum() >= max(3, log.good.sum() / 2):
        copies &= clocked | _in_an_earlier_table(log, owner, when)
    if copies.any():
        other_way = "" if merging else ", or count each once with merge_within=0"
        effect = "Each adds to the sums of merge_kept=" if merging else "Each is counted, and so is any cost"
        warn(
            f"The log has {counted(copies.sum(), 'row')} identical to an earlier one in every column: "
            f"{log.cite(copies)}. {effect}. If they are duplicates, remove "
            f"them with drop_duplicates(){other_way}."
        )
    elif not merging and _come_in_bunches(owner[log.good], when[log.good]):
        warn(
            f"{tied.sum():,} of the log's {log.good.sum():,} rows share their system and time with another: "
            f"{log.cite(tied)}. Each is counted as a failure. If a failure has several rows, such as one for "
            "each operation or part, count it once with merge_within=0."
        )


def _in_an_earlier_table(log: Source, owner: Array, when: Array) -> Array:
    """Exports often overlap."""
    if not log.stacked:
        return np.zeros(len(owner), dtype=bool)
    table = pd.Series(pd.factorize(log.frame.index.get_level_values(0))[0])
    return (table > table.groupby([owner, when]).transform("min")).to_numpy()


def _come_in_bunches(owner: Array, when: Array) -> bool:
    """Whether most moments have several rows, though the dates are fine enough for ties to be rare."""
    rows = pd.Series(when).groupby([owner, when]).size()
    sparse = len(rows) < 0.3 * len(np.unique(owner)) * len(np.unique(when))
    return bool(sparse and (rows > 1).sum() >= max(10, len(rows) / 2))


def merge_span(within: Any, has_meter: bool, has_dates: bool) -> tuple[float, bool]:
    """The span, and whether it is one of readings. Otherwise it is in microseconds."""
    if (
        isinstance(within, numbers.Real)
        and not isinstance(within, np.timedelta64)
        and (has_meter or within == 0)
    ):
        return number("merge_within", within, least=0), has_meter
    span = pd.NaT
    if isinstance(within, datetime.timedelta | np.timedelta64):
        span = pd.Timedelta(within)
    elif isinstance(within, str) and (":" in within or within.strip()[-1:].isalpha()):
        span = _span_of(within)
    if pd.isna(span) or span < pd.Timedelta(0):
        cause = f"merge_within= must be a time with its unit, from seconds to weeks, not {within!r}."
        advice = "Write it as in '2 hours', '1.5 days' or '2 weeks'."
        raise reported(DataError, Finding("unreadable_span", cause, advice))
    if not has_dates:
        raise DataError(
            "merge_within= is a span of time, which needs date=. Or give it as a number of the meter."
        )
    return span / pd.Timedelta(microseconds=1), False


def _span_of(text: str) -> pd.Timedelta:
    # Pandas would run the digits of "1,5 days" or "1 1/2 days" together.
    if re.search(r"[0-9][^0-9A-Za-z.:]+[0-9]|^\s*,", text):
        return pd.NaT
    in_days = re.sub(
        r"(?i)([0-9]*\.?[0-9]+)\s*(?:weeks?|wks?)\b", lambda weeks: f"{7 * float(weeks[1])} days", text
    )
    return pd.to_timedelta(in_days, errors="coerce")


def merge_repeats(
    log: Source, owner: Array, when: Array, span: float, kept: pd.DataFrame, rules: Mapping[Any, str]
) -> pd.DataFrame:
    """Set aside the failures within `span` after one that counts, and fold their kept values into its."""
    kept = kept.copy()
    for name, rule in rules.items():
        if rule in ("sum", "max") and name in kept and kept[name].dtype.kind == "O":
            # Under the log's own labels, so that an error names its rows.
            values = kept[name].set_axis(log.frame.index).where(log.good)
            kept[name] = as_money(values, f"column {name!r}, of which merge_kept= asks for the {rule},")
    _check_rules(kept, rules)
    rows = np.flatnonzero(log.good)
    same = [pd.factorize(kept[name])[0][rows] for name, rule in rules.items() if rule == "same"]
    kind = pd.Series(rows).groupby([owner[rows], *same]).ngroup().to_numpy()
    order = np.lexsort((when[rows], kind))
    rows = rows[order]
    kind = kind[order]
    time = when[rows]
    span *= 1 + 1e-12
    # Measured from the last repeat instead, a long spell of frequent failures would become one.
    first = np.arange(len(rows))
    for i in np.flatnonzero(~opens_run(kind) & (time - np.roll(time, 1) <= span)):
        if time[i] - time[first[i - 1]] <= span:
            first[i] = first[i - 1]
    repeats = np.zeros(len(when), dtype=bool)
    repeats[rows[first != np.arange(len(rows))]] = True
    if not repeats.any():
        return kept
    outcomes = []
    for name in kept.columns:
        rule = rules.get(name, "first")
        values = kept[name].iloc[rows]
        groups = values.groupby(first)
        if rule in ("sum", "max"):
            # One unknown cost makes the whole unknown.
            known = values.notna().groupby(first).transform("all")
            kept[name] = groups.transform(rule).where(known).reindex(kept.index)
            outcomes.append(f" {name!r} is their {'sum' if rule == 'sum' else 'largest'}.")
        elif rule != "same":
            differing = (values.astype(str).groupby(first).nunique() > 1).sum()
            kept[name] = groups.transform(rule).reindex(kept.index)
            outcomes.append(
                f" {name!r} is the {rule} one given; it differed in {counted(differing, 'failure')}."
            )
    warn(
        f"merge_within= merged {counted(repeats.sum(), 'repeat')} into earlier failures, which leaves "
        f"{counted(len(rows) - repeats.sum(), 'failure')}. First: {log.cite(repeats)}.{''.join(outcomes)}"
    )
    log.set_aside(repeats, "merged into an earlier failure by merge_within=")
    return kept


def _check_rules(kept: pd.DataFrame, rules: Mapping[Any, str]) -> None:
    for name, rule in rules.items():
        one_of(f"merge_kept[{name!r}]", rule, _RULES)
        if name not in kept.columns:
            raise DataError(f"merge_kept= names {name!r}, which is not kept. Add it to keep=.")
        if rule in ("sum", "max") and not pd.api.types.is_numeric_dtype(kept[name]):
            raise DataError(
                f"merge_kept= asks for the {rule} of {name!r}, which does not hold plain numbers."
            )
    for name in kept.columns:
        if name not in rules and pd.api.types.is_numeric_dtype(kept[name]) and kept[name].notna().any():
            raise DataError(
                f"Say what becomes of the numbers in {name!r} when repeats are merged: merge_kept="
                f"{{{name!r}: 'sum'}} for a cost, or {listing(_RULES[1:])}."
            )


def kept_columns(log: Source, keep: Mapping[Any, Any]) -> pd.DataFrame:
    """The kept columns, indexed by position in the log."""
    columns = {}
    for name, new in keep.items():
        values = log.read.get(name, log.column(name, "keep")).reset_index(drop=True)
        if getattr(values.dtype, "na_value", None) is pd.NA:
            # A comparison with NA is NA, so data["mode"] == "seal" would be no status.
            values = values.astype(object).where(values.notna(), np.nan)
        values = values.infer_objects()
        if values.dtype.kind in "iu" and (values.abs() > 2**53).any():
            values = values.astype(object)  # Blanks would make floats of them, and round them.
        if new in columns:
            raise DataError(f"keep= gives the name {new!r} to two columns.")
        columns[new] = values
    return pd.DataFrame(columns, index=pd.RangeIndex(len(log.frame)))


def with_kept(data: pd.DataFrame, kept: pd.DataFrame) -> pd.DataFrame:
    """`kept` has a row for each failure of `data`, in order. The closing rows get blanks."""
    for name in kept.columns.intersection(data.columns):
        raise DataError(
            f"keep= would add a column {name!r}, which the records already have. Leave it out, or give it "
            f"another name, as in keep={{{name!r}: 'failure_{name}'}}."
        )
    if kept.columns.empty:
        return data
    return pd.concat([data, kept.set_axis(np.flatnonzero(data["event"])).reindex(data.index)], axis=1)
