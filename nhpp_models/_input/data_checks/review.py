"""A second look at the table, for the slips that give a wrong number or a misleading refusal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._fleet import Fleet
from ..._util.columns import Systems
from ..._util.common import Array, DataError
from ..._util.findings import Finding, finding_of, reported
from ..._util.table_memory import Memory
from ..layouts import Reading, Rows
from ..roles import attach
from ..usable_rows import rows_of
from . import common_mistakes, label_spelling, stale_attrs, unnamed_columns
from .sample import Sample, numbers_in
from .unnamed_columns import Lookalike, Search

_NAME_THE_IDS = "If the rows are of several systems, name their ids with groups=."
# What the rows of several systems are refused for, when they are taken as one system's.
_SIGNS_OF_POOLING = ("early_end_row", "overlap", "changes_within_system", "repeated_inspection")
_TAKEN = {
    "groups": "all rows are taken as one system's",
    "status": "every row is taken as a failure",
    "counts": "every row is taken as one failure",
    "entry": "every system is taken as watched from age 0 without a break",
}


@dataclass(frozen=True, eq=False)
class Review:
    frame: pd.DataFrame
    rows: Rows
    variables: tuple[str, ...]
    sources: tuple[str, ...]  # the columns of an age that the formula computes
    memory: Memory | None

    def explain(self, error: DataError, read: Callable[[pd.DataFrame, Rows], Any]) -> DataError:
        """The refusal, with better advice if there is any. Keywords are tried before they are advised."""
        fault = finding_of(error)
        if fault is None:
            return DataError(str(error))
        if "systems" in fault.subjects:
            fault = self._with_better_advice(fault, read)
        return reported(DataError, fault)

    def _with_better_advice(self, fault: Finding, read: Callable[[pd.DataFrame, Rows], Any]) -> Finding:
        roles = self.rows.roles
        with np.errstate(all="ignore"):
            unnamed = Search(self.frame, self.rows, self.variables).run(True, True)
            unit = common_mistakes.other_unit(self.frame, self.rows, self.sources)
        hints = [str(hint) for hint in ([unit] if unit else self._spelling(slice(None)))]
        advice = fault.advice
        if hints and fault.kind == "changes_within_system":
            advice = f"Otherwise, {advice[0].lower()}{advice[1:]}"
        if roles.has("counts") and not roles.interval and fault.kind == "early_end_row":
            hints.append(common_mistakes.BY_PERIOD)
        for tried in ([guess for guess in unnamed if guess.matters], unnamed):
            if tried and not unit and self._mends(tried, read):
                advice = " ".join([unnamed_columns.advice(tried), *hints])
                return replace(fault, advice=advice, subjects={**fault.subjects, **_subjects(tried)})
        if not roles.has("groups") and fault.kind in _SIGNS_OF_POOLING:
            hints.append(_NAME_THE_IDS)
        return replace(fault, advice=" ".join([*hints, advice]))

    def _mends(self, unnamed: list[Lookalike], read: Callable[[pd.DataFrame, Rows], Any]) -> bool:
        frame = self.frame.copy(deep=False)
        roles = self.rows.roles
        try:
            columns = attach(frame, {guess.keyword: guess.value for guess in unnamed})[0]
            roles = replace(roles, columns={**roles.columns, **columns})
            read(frame, rows_of(frame, roles, Systems.of(frame, roles.columns.get("groups"))))
        except DataError:
            return False
        return True

    def notes(self, fleet: Fleet, reading: Reading) -> tuple[list[Finding], list[Finding]]:
        """For records that could be read: what to warn of, and what only to mention in the summary."""
        frame = self.frame
        rows = self.rows
        ends = common_mistakes.missing_ends(rows, fleet, reading.open_ended)
        unnamed = Search(frame, rows, self.variables).run(bool(reading.repeated_ends.any()), ends is not None)
        unnamed = [guess for guess in unnamed if guess.matters]
        asides = []
        if len(unnamed) == 1 and self._slight(unnamed[0], fleet):
            asides = [self._unnamed(unnamed)]
            unnamed = []
        notes = [self._repeated_ends(reading.repeated_ends, unnamed)]
        if self._filtered_by_failure(unnamed):
            unnamed = []
            notes.append(None if self.memory and self.memory.from_new else common_mistakes.LOST_FAILURES)
        elif not any(guess.keyword == "entry" for guess in unnamed):
            notes.append(self._late_entry(fleet))
        if any(guess.keyword in ("status", "counts") for guess in unnamed):
            ends = None
        elif ends is None and self.memory is not None:
            ends = stale_attrs.filtered_by_age(self.memory, rows.roles, rows.systems.ids, rows.age, fleet)
        notes += [
            self._unnamed(unnamed) if unnamed else None,
            ends,
            common_mistakes.unused_truncation(rows, fleet),
            common_mistakes.other_unit(frame, rows, self.sources)
            or common_mistakes.empty_ending(rows, fleet),
            common_mistakes.lost_failures(frame, rows, fleet, self.memory is not None),
            common_mistakes.outcome_as_covariate(frame, rows, fleet, self.variables, self.sources),
            *self._spelling(reading.window_row),
        ]
        return [note for note in notes if note], asides

    def _slight(self, guess: Lookalike, fleet: Fleet) -> bool:
        """One early start for the whole of a bare list of failures, which scripts have long left out."""
        if guess.keyword != "entry" or self.rows.roles.has("status") or self.rows.roles.has("counts"):
            return False
        start = self.frame[guess.column]
        return bool(start.min() == start.max() < 0.2 * fleet.end.mean())

    def _unnamed(self, unnamed: list[Lookalike]) -> Finding:
        keywords = [guess.keyword for guess in unnamed]
        otherwise = "If that is meant, drop " + ("that column" if len(unnamed) == 1 else "those columns")
        if keywords == ["entry"]:
            otherwise = "If the systems were watched throughout, pass entry=0"
        if self.rows.roles.has("status") and "status" in keywords:
            code = unnamed[keywords.index("status")].code
            return Finding(
                "reversed_status",
                "The ends of observation seem to be missing, or the status is the wrong way round: it is 1 "
                "on each system's last row and nowhere else.",
                'If observation did stop at those failures, say truncation="failure". If 1 marks an end, '
                f"pass status={code}.",
                _subjects(unnamed),
            )
        taken = ", and ".join(_TAKEN[keyword] for keyword in keywords)
        cause = f"{unnamed_columns.advice(unnamed)} As it is, {taken}."
        return Finding("unnamed_columns", cause, f"{otherwise}.", _subjects(unnamed))

    def _repeated_ends(self, repeated: Array, unnamed: list[Lookalike]) -> Finding | None:
        """Systems that share an end of observation can be pooled without any other sign."""
        if not repeated.any():
            return None
        rows = self.rows
        fault = f"{rows.roles.label('age')} has several end rows (no failure) for one system"
        has_id_column = any(guess.keyword == "groups" for guess in unnamed)
        mend = f"{_NAME_THE_IDS} If not, keep one end row a system."
        if has_id_column:
            mend = unnamed_columns.advice(unnamed)
        finding = rows.systems.finding(repeated[rows.systems.code], fault, mend, "several_end_rows")
        if has_id_column or not rows.roles.has("groups"):
            raise reported(DataError, finding)
        return finding if repeated.mean() > 0.5 else None

    def _filtered_by_failure(self, unnamed: list[Lookalike]) -> bool:
        """Whether starts that were left out have gaps only because failures were filtered out."""
        if self.memory is None or [(guess.keyword, guess.column) for guess in unnamed] != [
            ("entry", self.memory.entry)
        ]:
            return False
        start = numbers_in(self.frame[self.memory.entry])
        assert start is not None
        chain = Sample.of(self.rows.systems.code, self.rows.age).chain(start)
        return chain.lost_failures(self.rows.count > 0, self.frame.index, True)

    def _late_entry(self, fleet: Fleet) -> Finding | None:
        if self.memory is not None and not self.rows.roles.has("entry"):
            if not self.memory.from_new:
                return Finding(
                    "forgotten_entry",
                    "These records were made with late entry or gaps, but every system is taken as watched "
                    "from age 0, since no starts go with these ages.",
                    "Pass entry= the start of each row, in the unit of the ages, or entry=0 if the systems "
                    "were watched throughout.",
                )
            if self.rows.roles.age == self.memory.age and self.memory.entry in self.frame:
                # Failures may well come late, if the table was made from ages that start at 0.
                ages = fleet.stop if fleet.interval else fleet.event_age
                if not (len(ages) and ages.min() > 1700):
                    return None
        return common_mistakes.empty_beginning(self.rows, fleet)

    def _spelling(self, rows: Array | slice) -> Iterator[Finding]:
        roles = self.rows.roles
        ids = self.rows.systems.ids
        if ids.dtype.kind == "O":
            yield from label_spelling.doubts(ids.name, ids.tolist(), "system")
        parts = dict.fromkeys(self.variables, "level")
        for role, noun in (("clusters", "cluster"), ("strata", "level")):
            if roles.has(role):
                parts[roles.columns[role]] = noun
        for name, each_is in parts.items():
            values = self.frame[name]
            if values.dtype.kind == "O" and isinstance(values.iloc[0], str):
                yield from label_spelling.doubts(name, values.iloc[rows].unique().tolist(), each_is)


def _subjects(unnamed: list[Lookalike]) -> dict[str, list[Any]]:
    return {
        "keywords": [guess.keyword for guess in unnamed],
        "columns": [guess.column for guess in unnamed],
    }
