"""The arguments of `from_log`: which go together, and which columns of each table they name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from ..._util.common import DataError, listing, warn
from ..._util.findings import Finding, reported
from ..._util.table_memory import DAYS_IN
from . import register as registers
from .failures import merge_span
from .given_tables import Tables, is_list_of_ids, respelled
from .tables import Source, column_names
from .times import DAY, is_one_date


@dataclass(frozen=True, eq=False)
class Options:
    tables: Tables
    groups: str | Sequence[str]
    date: Any
    meter: str | None
    spans: Mapping[str, Any]  # the register's roles that were given
    unit: str | None
    keep: Mapping[Any, Any]
    only: Mapping[Any, Any]
    maintenance: Mapping[Any, Any]
    merge_within: Any
    merge_kept: Mapping[Any, str]
    out_of_service_dates: tuple[Any, Any]
    change_date: Any
    calendar_date: Any

    def __post_init__(self) -> None:
        examples = {"only": {"mode": "seal"}, "maintenance": {"type": "PM"}, "merge_kept": {"cost": "sum"}}
        for name, example in examples.items():
            if not isinstance(getattr(self, name), Mapping):
                raise DataError(f"{name}= must be a dict by column, such as {example}.")
        if not (isinstance(self.groups, str) or (isinstance(self.groups, list) and self.groups)):
            _check_pair("groups", self.groups)
        _check_pair("out_of_service_dates", self.out_of_service_dates)
        if self.merge is None and self.merge_kept:
            raise DataError("merge_kept= needs merge_within=, the time within which repeats are merged.")
        if "observed_until" not in self.spans:
            raise DataError(
                "observed_until= is needed: the last day that the log covers or, with meter=, each system's "
                "last reading. Ending at the last failure would overstate the rate of failures."
            )
        given = {*self.spans, *self.tables.given}
        if self.meter is None:
            self._check_dated(given)
        else:
            self._check_metered(given)

    def _check_dated(self, given: set[str]) -> None:
        if self.date is None:
            raise DataError("Name the log's column of dates in date=, or of meter readings in meter=.")
        if "meter_changes" in given:
            raise DataError("meter_changes= needs meter=, the log's column of readings.")
        if self.unit is not None and self.unit not in list(DAYS_IN):
            raise ValueError(f"unit must be one of {listing(DAYS_IN, len(DAYS_IN))}, not {self.unit!r}.")
        if not given & {"in_service", "in_service_year", "age"}:
            raise DataError(
                "Say when each system was new, with in_service=, in_service_year=, or age= and age_on=."
            )
        if ("age" in given) != ("age_on" in given):
            raise DataError(
                "age= and age_on= go together: each system's age, and the date on which it had it."
            )
        if "age" in given and (others := sorted(given & {"in_service", "in_service_year"})):
            raise DataError(f"Give age= or {others[0]}=, not both.")
        if "age" in given and self.unit is None:
            raise DataError('age= needs unit=, the unit that those ages are in, such as unit="years".')

    def _check_metered(self, given: set[str]) -> None:
        if self.unit is not None and not isinstance(self.unit, str):
            raise ValueError(f"unit must be a name, such as 'km', not {self.unit!r}.")
        if dated := sorted(given & {"in_service_year", "age", "age_on", "calendar"}):
            raise DataError(
                f"{dated[0]}= goes by dates, and cannot be used with meter=: a date does not tell a reading. "
                "Leave out one of them."
            )
        if "meter_changes" in given and self.date is None:
            raise DataError("meter_changes= needs date=, to tell which meter each reading comes from.")
        if "meter_changes" in given and (others := sorted(given & {"out_of_service", "changes"})):
            raise DataError(
                f"{others[0]}= cannot be used with meter_changes=, since its readings could be of either "
                "meter. Add the old meters' readings to the new ones yourself, and leave out meter_changes=."
            )

    @property
    def length(self) -> float:
        """Of one unit of age, on the time line."""
        return DAY * DAYS_IN[self.unit or "days"] if self.meter is None else 1.0

    @cached_property
    def merge(self) -> tuple[float, bool] | None:
        if self.merge_within is None:
            return None
        return merge_span(self.merge_within, self.meter is not None, self.date is not None)

    def sources(self) -> dict[str, Source]:
        """The tables that were given, by their argument's name. The register is always among them."""
        log, register = self._log_and_register()
        sources = {"failures": log, "systems": register}
        roles = {
            "out_of_service": self._times(dict(zip(("from", "until"), self.out_of_service_dates))),
            "changes": self._times({"change_date": self.change_date}),
            "calendar": self._times({"calendar_date": self.calendar_date}),
            "meter_changes": ({"change_date": self.change_date}, {"old": "old", "new": "new"}),
        }
        for name, times in roles.items():
            if name not in self.tables.given:
                continue
            ids = [] if name == "calendar" else [*register.id_columns, *log.id_columns]
            source = sources[name] = self._source(name, ids, *times, carry=name in ("changes", "calendar"))
            if ids:
                as_in_log = log.groups in source.frame and register.groups not in source.frame
                as_in_log |= source.has(log.id_columns) and not source.has(register.id_columns)
                source.identify(log.id_columns if as_in_log else register.id_columns)
        return sources

    def _times(self, roles: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Those of the roles that take dates, and those that take numbers."""
        numbers = {
            role: given
            for role, given in roles.items()
            if self.meter is not None or role in ("age", "in_service_year")
        }
        return {role: given for role, given in roles.items() if role not in numbers}, numbers

    def _source(
        self,
        argument: str,
        ids: list[str],
        dates: Mapping[str, Any],
        numbers: Mapping[str, Any],
        *,
        raw: Sequence[Any] = (),
        typed: Sequence[Any] = (),
        levels: Sequence[Any] = (),
        carry: bool = False,
    ) -> Source:
        """`ids` are the columns that may hold the id. The others are as for `read_source`."""
        raw = [*column_names(dates.values()), *raw]
        typed = [name for name in (*column_names(numbers.values()), *typed) if name not in (*raw, *ids)]
        read = self.tables.read(argument, ids, carry, raw=raw, typed=typed, levels=list(levels))
        table = respelled(read.table, [*(name for name in ids if name in read.table), *raw, *typed])
        if argument == "calendar":
            table = _with_dates_of_index(table, raw[0])
        return Source(self.tables, argument, read._replace(table=table), dates, numbers)

    def _log_and_register(self) -> tuple[Source, Source]:
        names = [self.groups] if isinstance(self.groups, str) else list(self.groups)
        may_combine = isinstance(self.groups, list) and len(set(names)) > 1
        log_ids, register_ids = (names, names) if may_combine else (names[:1], names[-1:])
        given = self.tables.given.get("systems")
        times = self._times(self.spans)
        describing = column_names(self.spans.values()) if given is None else []
        log = self._log(log_ids, describing)
        if given is None:
            if not may_combine:
                _refuse_tuple_as_one_id(log, names)
            log.identify(log_ids)
            register = self._implied_register(log, register_ids, describing)
        elif is_list_of_ids(given):
            if may_combine and len(names) == 2 and not log.has(names):
                log_ids = names[:1]
                register_ids = names[1:]
            log.identify(log_ids)
            register = Source(self.tables, "systems", registers.from_ids(given, register_ids), *times)
            register.identify(register_ids)
        else:
            register = self._source("systems", register_ids, *times, carry=True)
            if may_combine and len(names) == 2 and not (log.has(names) and register.has(names)):
                log_ids = names[:1]
                register_ids = names[1:]
                _warn_of_half_an_id(log, register, names)
            log.identify(log_ids)
            register.identify(register_ids)
            if not may_combine and register.has(names) and pd.Series(register.keys).duplicated().mean() > 0.3:
                _refuse_tuple_as_one_id(log, names)
        if given is not None:
            registers.check_apart_from_log(register, log)
            register.check_digits()
        log.check_digits()
        return log, register

    def _log(self, ids: list[str], describing: list[str]) -> Source:
        # Among numbers, a code such as 20A would be lost before it could be matched.
        codes = [
            name for name, wanted in (*self.only.items(), *self.maintenance.items()) if _has_words(wanted)
        ]
        return self._source(
            "failures",
            ids,
            {} if self.date is None else {"date": self.date},
            {} if self.meter is None else {"meter": self.meter},
            raw=describing,
            typed=[*self.keep, *self.only, *self.maintenance],
            levels=codes,
        )

    def _implied_register(self, log: Source, ids: list[str], describing: list[str]) -> Source:
        """It is made of the log's columns, and so is read with the log's options."""
        for role, given in self.spans.items():
            if isinstance(given, str) and not is_one_date(log, given):
                log.column(given, role)
        columns = [name for name in dict.fromkeys(describing) if name in log.frame]
        read = registers.from_the_log(log, ids, columns)
        register = Source(self.tables, "failures", read, *self._times(self.spans))
        register.name = "register"
        register.identify(ids)
        return register


def _check_pair(name: str, given: Any) -> None:
    if isinstance(given, str) or not pd.api.types.is_list_like(given) or len(given) != 2:
        raise DataError(f"{name}= must name two columns here, not {given!r}.")


def _has_words(wanted: Any) -> bool:
    values = wanted if pd.api.types.is_list_like(wanted) else [wanted]
    return any(isinstance(value, str) and pd.isna(pd.to_numeric(value, errors="coerce")) for value in values)


def _with_dates_of_index(calendar: pd.DataFrame, name: str) -> pd.DataFrame:
    """A time series has its dates in its index, often with no name."""
    if name not in calendar and isinstance(calendar.index, pd.DatetimeIndex | pd.PeriodIndex):
        calendar = calendar.assign(**{name: calendar.index})
    if name in calendar and isinstance(calendar.dtypes[name], pd.PeriodDtype):
        calendar = calendar.assign(**{name: calendar[name].dt.start_time})
    return calendar


def _refuse_tuple_as_one_id(log: Source, names: list[str]) -> None:
    """A tuple's second name is the register's, so that column of the log would be ignored."""
    if len(set(names)) == 2 and log.has(names):
        cause = (
            f"groups={tuple(names)!r} is a tuple, which names the id in the failures and in the register, so "
            f"the systems would be told apart by {names[0]!r} alone."
        )
        advice = f"For one id made of both columns, write a list: groups={names!r}."
        raise reported(DataError, Finding("tuple_as_one_id", cause, advice, {"columns": names}))


def _warn_of_half_an_id(log: Source, register: Source, names: list[str]) -> None:
    for source in (log, register):
        if source.has(names) and log.has(names[:1]) and register.has(names[1:]):
            cause = (
                f"Only the {source.name} has both {names[0]!r} and {names[1]!r}, so they were not made into "
                f"one id: {names[0]!r} of the failures was matched to {names[1]!r} of the register."
            )
            advice = (
                f"If that is meant, write groups={tuple(names)!r}. If not, give both tables both columns."
            )
            warn(Finding("half_an_id", cause, advice, {"columns": names}))
