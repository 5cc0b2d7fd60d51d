"""The arguments of `from_log`: which go together, and which columns of each table they name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..._util.common import DataError, listing
from ..._util.table_memory import DAYS_IN
from .failures import merge_span
from .tables import Source, Tables
from .times import DAY


@dataclass(frozen=True, eq=False)
class Options:
    tables: Tables
    groups: str | tuple[str, str]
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
        for name in ("groups", "out_of_service_dates"):
            given = getattr(self, name)
            if not (name == "groups" and isinstance(given, str)) and (
                isinstance(given, str) or len(given) != 2
            ):
                raise DataError(f"{name}= must name two columns here, not {given!r}.")
        if self.merge is None and self.merge_kept:
            raise DataError("merge_kept= needs merge_within=, the time within which repeats are merged.")
        if "observed_until" not in self.spans:
            raise DataError(
                "observed_until= is needed: the last day that the log covers or, with meter=, each system's "
                "last reading. Ending at the last failure would overstate the rate of failures."
            )
        given = {*self.spans, *(name for name, table in self.tables.given.items() if table is not None)}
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
        """The tables that were given, by their argument's name."""
        log_id, register_id = (self.groups, self.groups) if isinstance(self.groups, str) else self.groups
        either = [register_id, log_id]

        def times(roles: Mapping[str, Any]) -> dict[str, Any]:
            plain = {
                role: given
                for role, given in roles.items()
                if self.meter is not None or role in ("age", "in_service_year")
            }
            return {"numbers": plain, "dates": {role: roles[role] for role in roles if role not in plain}}

        wanted: dict[str, dict[str, Any]] = {
            "failures": dict(
                ids=[log_id],
                dates={} if self.date is None else {"date": self.date},
                numbers={} if self.meter is None else {"meter": self.meter},
                values=[*self.keep, *self.only, *self.maintenance],
            ),
            "systems": dict(ids=[register_id], **times(self.spans), carried=True),
            "out_of_service": dict(
                ids=either, **times(dict(zip(("from", "until"), self.out_of_service_dates)))
            ),
            "changes": dict(ids=either, **times({"change_date": self.change_date}), carried=True),
            "calendar": dict(ids=[], **times({"calendar_date": self.calendar_date}), carried=True),
            "meter_changes": dict(
                ids=either, dates={"change_date": self.change_date}, numbers={"old": "old", "new": "new"}
            ),
        }
        return {
            name: Source(self.tables, name, **wanted[name])
            for name, table in self.tables.given.items()
            if table is not None or name in ("failures", "systems")
        }
