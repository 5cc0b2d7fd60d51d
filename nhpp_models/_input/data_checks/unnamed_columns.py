"""Columns that look like the ids, the status or the starts, and were not named.

A column is known by how it lies among the ages. Its name only tips the balance where the rows are few.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from ..._util.arrays import opens_run
from ..._util.columns import what_two_means
from ..._util.common import Array
from ..layouts import Rows
from .sample import Sample, numbers_in

_MOST_STATES = 12
_PARTS = {
    "groups": "the systems' ids",
    "status": "the status",
    "counts": "the numbers of failures",
    "entry": "the ages at which observation starts",
}
_WORDS = {
    "groups": "id system sys unit asset serial machine equipment item subject patient engine vehicle tag",
    "status": "status event failed failure fail censored censor cens",
    "entry": "start tstart entry enter entered begin from t0",
    "age": "age t time start stop entry end hours days weeks months years km miles cycles mileage odometer",
    "mode": "mode cause type kind component part category",
}
_FILLERS = (
    "no nr num number name code is flag age at of t time observed obs failure hours days years km miles"
)
_FILLERS += " current now today initial operating running"


def named_like(name: Any, role: str) -> bool:
    words = set(re.findall(r"[a-z]+0?", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()))
    role_words = set(_WORDS[role].split())
    return bool(words & role_words) and words <= role_words | set(_FILLERS.split())


def quoted(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)


def times(factor: float) -> str:
    return f" * {factor:.14g}" if factor > 1 else f" / {1 / factor:.14g}"


@dataclass(frozen=True, eq=False)
class Lookalike:
    keyword: str
    column: Any
    value: Any  # what to pass
    code: str  # and how to write it
    matters: bool = True
    aside: str = ""

    @classmethod
    def plain(cls, keyword: str, frame: pd.DataFrame, name: Any, matters: bool = True) -> Lookalike:
        if isinstance(name, str):
            return cls(keyword, name, name, quoted(name), matters)
        return cls(keyword, name, frame[name], f"data[{name!r}]", matters)


def advice(lookalikes: list[Lookalike]) -> str:
    looks = "; ".join(
        f"column {lookalike.column!r} looks like {_PARTS[lookalike.keyword]}" for lookalike in lookalikes
    )
    keywords = ", ".join(f"{lookalike.keyword}={lookalike.code}" for lookalike in lookalikes)
    return f"C{looks[1:]}. Pass {keywords}.{''.join(lookalike.aside for lookalike in lookalikes)}"


@dataclass(frozen=True, eq=False)
class Search:
    frame: pd.DataFrame
    rows: Rows
    variables: tuple[str, ...]

    def run(self, doubt_ids: bool, doubt_status: bool) -> list[Lookalike]:
        """The doubts say that the rows, as they were read, already look wrong in that way."""
        roles = self.rows.roles
        code = self.rows.systems.code
        lookalikes = []
        marked = roles.has("status") or roles.has("counts")
        if (doubt_ids or not roles.has("groups")) and (ids := self._ids()) is not None:
            lookalikes.append(Lookalike.plain("groups", self.frame, ids))
            code = pd.factorize(self.frame[ids])[0]
        wants_starts = not roles.has("entry") and bool(self._possible_starts)
        if marked and not (wants_starts or doubt_status):
            return lookalikes
        sample = Sample.of(code, self.rows.age)
        if not marked:
            status = self._status(sample, lenient=doubt_status)
        else:
            status = self._reversed_status(sample) if doubt_status and roles.has("status") else None
        lookalikes += [status] if status else []
        if wants_starts:
            failed = self.rows.count > 0 if status is None else self._failed(status)
            groups = ids if lookalikes and lookalikes[0].keyword == "groups" else roles.columns.get("groups")
            lookalikes += [start] if (start := self._starts(sample, code, failed, groups)) else []
        return lookalikes

    @cached_property
    def _unused_columns(self) -> list[Any]:
        used = {self.rows.roles.age, *self.rows.roles.columns.values()}
        columns = self.frame.columns
        return [name for name in columns[~columns.duplicated(keep=False)] if name not in used]

    @cached_property
    def _head(self) -> pd.DataFrame:
        """Rows from all over the table, to rule most columns out at once."""
        return self.frame if len(self.frame) < 1000 else self.frame.iloc[:: len(self.frame) // 500]

    def _codes(self, name: Any, most: float) -> Array | None:
        """The column as codes, if it could hold labels of no more than `most` kinds. A blank is -1."""
        head = self._head[name]
        numbers = numbers_in(head)
        if head.dtype.kind in "mM" or (numbers is not None and (numbers > np.floor(numbers)).any()):
            return None
        try:
            if self._head is not self.frame and head.nunique() > most:
                return None
            return pd.factorize(self.frame[name])[0]
        except TypeError:
            return None

    def _ids(self) -> Any:
        best = None
        most = (0, False, False)
        # Start/stop rows of several systems would overlap if they were taken as one's.
        entry = self.rows.entry
        if entry is not None and len(entry) > 1 and np.ptp(entry) and self._pooled.chain(entry).in_order:
            return None
        for name in self._unused_columns:
            code = self._codes(name, np.inf)
            if code is None or code.min() < 0 or not 0 < code.max() < len(code) - 1:
                continue
            if self.rows.roles.has("groups") and code.max() < len(self.rows.systems.ids):
                continue
            by_name = named_like(name, "groups")
            signs = sum(self._signs_of_systems(name, code)) + by_name
            if signs and (score := (signs, by_name, name not in self.variables)) > most:
                best = name
                most = score
        return best

    def _signs_of_systems(self, name: Any, code: Array) -> Iterator[bool]:
        rows = self.rows
        sample = Sample.of(code, self.rows.age)
        # The rows come in blocks, and the ages start afresh in each.
        step = np.diff(rows.age)
        within = ~opens_run(code)[1:]
        log_chance = special.gammaln(code.max() + 2) - special.gammaln(len(code) + 1)
        unlikely = log_chance < (-3.5 if self.frame[name].dtype.kind == "O" else -8.5)
        if (~within).sum() == code.max() and within.sum() >= 2 and unlikely and not named_like(name, "mode"):
            yield any(
                not (way[within] < 0).any() and (way[within] > 0).any() and (way[~within] < 0).mean() >= 0.3
                for way in (step, -step)
            )
        # Nearly every one has an end row, and only one.
        if rows.roles.has("status") or rows.roles.has("counts"):
            quiet = rows.count[sample.row] == 0
            last = sample.age == sample.end
            ends = np.bincount(sample.code, quiet & last)[sample.code[~sample.follows]]
            yield bool(quiet.sum() > 1 and ends.max() == 1 and ends.mean() > 0.8 and last[quiet].all())
        else:
            yield self._status(sample, lenient=False) is not None
        # The rows join up within each, and overlap across them.
        for start in self._possible_starts.values() if rows.entry is None else [rows.entry]:
            chain = sample.chain(start)
            if chain.joined.sum() > 1 and chain.scale == 1 and not self._pooled.chain(start).in_order:
                yield True
                break
        # Each has an end of its own.
        if rows.end is not None and np.ptp(end := rows.end[sample.row]) > 0:
            yield not (opens_run(end) & sample.follows).any()

    @cached_property
    def _pooled(self) -> Sample:
        return Sample.of(self.rows.systems.code, self.rows.age)

    @cached_property
    def _possible_statuses(self) -> dict[Any, Array]:
        codes = {
            name: self._codes(name, _MOST_STATES)
            for name in self._unused_columns
            if name not in self.variables
        }
        return {name: c for name, c in codes.items() if c is not None and 0 < np.ptp(c) <= _MOST_STATES}

    def _status(self, sample: Sample, lenient: bool) -> Lookalike | None:
        """The column with the value that best marks the systems' last rows."""
        rows = self.rows
        best = None
        most = (-1.0, False, 0)
        last = sample.age == (sample.end if rows.end is None else rows.end[sample.row])
        for name, codes in self._possible_statuses.items():
            sampled_codes = codes[sample.row]
            by_name = named_like(name, "status")
            if not (opens_run(sampled_codes) & sample.follows).any():
                continue
            for level in np.unique(sampled_codes[last]):
                marks = sampled_codes == level
                value = self.frame[name].iloc[sample.row[marks.argmax()]]
                fit = self._fit_as_end(sample, last, marks, value, lenient or by_name)
                if fit is None and by_name and _is(value, 0) and np.ptp(codes) == 1:
                    fit = 0.0
                if (
                    fit is not None
                    and (score := (fit, by_name, _is(value, 0) - len(np.unique(sampled_codes)))) > most
                ):
                    best = (name, value)
                    most = score
        return None if best is None else self._as_status(*best)

    def _fit_as_end(
        self, sample: Sample, last: Array, marks: Array, value: Any, lenient: bool
    ) -> float | None:
        """How well the rows that hold `value` serve as the ends of observation; None if they do not."""
        hits = (marks & last).sum()
        share = min(hits / (~sample.follows).sum(), 1)
        gain = share - (0 if last.all() else marks[~last].mean())
        only = hits == marks.sum() and np.bincount(sample.code[marks]).max() == 1
        # A system has one end, but start/stop rows may have a 0 anywhere.
        anywhere = _is(value, 0) and (lenient or self.rows.entry is not None)
        if not (only or (anywhere and share >= 0.9 and gain > 0.1)):
            return None
        if lenient:
            return round(gain + only, 1) if _is(value, 0) or share >= 0.5 else None
        # A flag that is true on last rows may say that the system was scrapped at that failure.
        scrapped = self.rows.end is None and (share < 1 or self.rows.roles.truncation == "failure")
        if share < 0.5 or (_is(value, 1) and scrapped):
            return None
        chance = stats.hypergeom.sf(hits - 1, len(marks), marks.sum(), last.sum())
        return round(gain + only, 1) if chance < 1e-4 else None

    def _as_status(self, name: Any, end: Any) -> Lookalike:
        values = self.frame[name]
        data = f"data[{quoted(name)}]"
        if pd.isna(end):
            return Lookalike("status", name, values.notna(), f"{data}.notna()")
        if end == 0 and values.isin([0, 1]).all():
            return Lookalike.plain("status", self.frame, name)
        if end == 0 and re.search("count|num|^n$|^n_|failures|events", str(name).lower()):
            return Lookalike.plain("counts", self.frame, name)
        aside = f" If it holds numbers of failures, pass counts={quoted(name)} instead." if end == 0 else ""
        if end == 0 and set(values.unique()) == {0, 1, 2}:
            return Lookalike("status", name, values == 1, f"{data} == 1", aside=f" {what_two_means(data)}")
        return Lookalike(
            "status", name, (values != end).fillna(True), f"{data} != {quoted(end)}", aside=aside
        )

    def _reversed_status(self, sample: Sample) -> Lookalike | None:
        """The status that was named is 1 at each end and nowhere else, as a flag of censoring is."""
        marks = self.rows.count[sample.row]
        name = self.rows.roles.columns["status"]
        once = (np.bincount(sample.code, marks)[sample.code] == 1).all()
        if marks.all() or not once or (sample.age != sample.end)[marks].any():
            return None
        return Lookalike("status", name, ~self.rows.count, f"data[{quoted(name)}] == 0")

    def _failed(self, status: Lookalike) -> Array:
        values = self.frame[status.value] if isinstance(status.value, str) else status.value
        return np.asarray(values, dtype=float) > 0

    @cached_property
    def _possible_starts(self) -> dict[Any, Array]:
        candidates = {}
        for name in self._unused_columns:
            head = numbers_in(self._head[name])
            if head is not None and head.min() >= 0 and head.max() < np.inf:
                values = head if self._head is self.frame else numbers_in(self.frame[name])
                assert values is not None
                candidates[name] = values
        return candidates

    def _starts(self, sample: Sample, code: Array, failed: Array, groups: Any) -> Lookalike | None:
        for name, start in self._possible_starts.items():
            chain = sample.chain(start)
            scale = chain.scale
            if (
                scale is None
                and chain.in_order
                and len(chain.start) >= (1 if named_like(name, "entry") else 8)
            ):
                # With time out for repairs, a row starts soon after the one before it stops.
                soon = chain.start - chain.previous < chain.stop - chain.start
                scale = 1.0 if soon.mean() > 0.6 or named_like(name, "entry") else None
            if scale is not None and self._fits(start * scale):
                return self._as_starts(name, start, scale, code, groups)
        for name, start in self._possible_starts.items():
            sampled_start = start[sample.row]
            if (
                name in self.variables
                or (opens_run(sampled_start) & sample.follows).any()
                or (sampled_start > sample.age).any()
            ):
                continue
            if named_like(name, "entry") and start.any() and self._fits(start):
                return Lookalike.plain("entry", self.frame, name)
            if not np.isin(sampled_start, [0, 1, 2, 3]).all() and not self.rows.roles.interval:
                end = sample.end if self.rows.end is None else self.rows.end[sample.row]
                if late_entry_evidence(sampled_start, sample.age, end, failed[sample.row]) > 9 and self._fits(
                    start
                ):
                    return Lookalike.plain("entry", self.frame, name)
        return None

    def _fits(self, start: Array) -> bool:
        return bool(start.min() >= 0) and not (start > self.rows.age * (1 + 1e-6)).any()

    def _as_starts(self, name: Any, start: Array, scale: float, code: Array, groups: Any) -> Lookalike:
        first, last = np.full(code.max() + 1, np.inf), np.zeros(code.max() + 1)
        np.minimum.at(first, code, start)
        np.fmax.at(last, code, self.rows.age)
        factor = "" if scale == 1 else times(scale)
        if self.rows.end is not None:
            # Beside end=, a system has one entry.
            expression = f"data[{quoted(name)}].min()"
            if groups is not None:
                expression = f'data.groupby({quoted(groups)})[{quoted(name)}].transform("min")'
            return Lookalike("entry", name, first[code] * scale, expression + factor, bool(first.any()))
        matters = bool(first.any()) or np.nansum(self.rows.age - start * scale) < last.sum() * (1 - 1e-6)
        if scale == 1:
            return Lookalike.plain("entry", self.frame, name, matters)
        return Lookalike("entry", name, start * scale, f"data[{quoted(name)}]{factor}", matters)


def _is(value: Any, number: int) -> bool:
    return not pd.isna(value) and bool(value == number)


def late_entry_evidence(entry: Array, age: Array, end: Array, failed: Array) -> float:
    """The log likelihood ratio of power laws watched from `entry` against ones watched from age 0.

    It is given each system's count, so systems may differ in any way. It is 0 unless failures set in
    right at `entry`, which tells a start of observation from a column that is merely small.
    """
    # Ages that were rounded up to whole numbers would lie above any fraction.
    entry = entry if (age % 1).any() else np.floor(entry)
    free = failed & (age < end) & (entry < end)
    low = entry[free] / end[free]
    at = age[free] / end[free]
    if not low.any() or (at == low).mean() > 0.3:
        return 0.0
    shape = np.geomspace(0.05, 200, 80)[:, None]
    from_new = len(at) * np.log(shape[:, 0]) + shape[:, 0] * np.log(at).sum()
    from_entry = from_new - np.log1p(-(low**shape)).sum(axis=1)
    best = shape[from_entry.argmax()]
    late = low > 0
    share = ((at**best - low**best) / (1 - low**best))[late]
    return float(from_entry.max() - from_new.max()) if share.min() * len(share) < 7 else 0.0
