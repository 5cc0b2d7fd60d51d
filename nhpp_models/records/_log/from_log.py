"""Records from a log of failures and a register of systems."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from ..._util.common import one_of
from .failures import kept_names
from .given_tables import Tables
from .join import MAINTENANCE, join
from .options import Options


def from_log(
    failures: Any,
    systems: Any = None,
    *,
    groups: str | tuple[str, str] | list[str],
    date: str | tuple[str, str] | None = None,
    meter: str | None = None,
    in_service: Any = None,
    in_service_year: str | int | None = None,
    age: str | float | None = None,
    age_on: Any = None,
    observed_until: Any,
    observed_from: Any = None,
    retired: Any = None,
    unit: str | None = None,
    keep: str | Sequence[str] | Mapping[str, str] | None = None,
    only: Mapping[str, Any] | None = None,
    maintenance: Mapping[str, Any] | None = None,
    merge_within: Any = None,
    merge_kept: Mapping[str, str] | None = None,
    out_of_service: Any = None,
    out_of_service_dates: tuple[Any, Any] = ("from", "until"),
    changes: Any = None,
    change_date: str | tuple[str, str] = "date",
    calendar: Any = None,
    calendar_date: str | tuple[str, str] = "date",
    meter_changes: Any = None,
    dayfirst: bool | Mapping[str, bool] | None = None,
    date_format: str | Mapping[str, str] | None = None,
    tz: Any = None,
    invalid: Literal["raise", "drop"] = "raise",
    return_left_out: bool = False,
    **reading: Any,
) -> Any:
    """Join a log of failures to a register of systems, as start/stop rows of age.

    Systems that never failed are kept. Each is watched from its entry into service or `observed_from`,
    whichever is later, to its retirement or `observed_until`, whichever is first. Failures on the first
    and last days count. Wherever a column of dates is asked for, a pair such as ``("day", "time")`` names
    separate columns for the date and the time of day.

    Parameters
    ----------
    failures : table, or list of tables
        The log, with one row a failure. A table is a pandas, polars or Arrow frame, a path or an open file,
        which is read as by `read_table`. A list or dict of them, such as a file for each year, is stacked.
        Columns are found whatever their case, and in the index too.
    systems : table, list of tables or list of ids, optional
        The register, with one row a system. Without it the systems are those in the log, with a warning
        that any which never failed are missing, and `in_service` and the like may name columns of the log.
    groups : str, tuple of str or list of str
        The id column, or a tuple of its names in `failures` and in `systems`. A list of columns that both
        tables have makes one id: ``["farm", "turbine"]`` gives a column `farm_turbine`, with ids such as
        "2/17". Any other list of two is read as the tuple. 17, 17.0 and "17" are one id, but "007" is not 7.
    date : str
        The column of `failures` with the date. A failure on the day of installation, with no time of
        day, is put half a day in. A five-digit number is taken as a spreadsheet's date, with a warning.
    meter : str, optional
        The column of `failures` with the reading of an hour meter or odometer. Ages are then counted on
        the meter, and `in_service` (0 by default), `observed_from`, `observed_until`, `retired` and the
        times in `out_of_service` and `changes` are readings too. `date` then serves to check the readings.
    in_service, observed_from, observed_until : str or date
        Columns of `systems`, or single dates. Leave out `observed_from` only if the log goes back to
        every system's installation. If the log has times of day, a last day without one runs to its end.
    in_service_year : str or int, optional
        The year of installation, taken as 1 July, for systems that have no date in `in_service`; both may
        name one column. A system that failed or left by then is put halfway from 1 January, with a warning.
    age, age_on : optional
        In place of `in_service`: each system's age in `unit`, and the date on which it had that age. The
        age is taken as exact, so add a half to ages in completed years.
    retired : str, optional
        A column of `systems`; a blank means still in service. Forecasts honour a date still to come.
    unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
        Of the ages; days by default. A year is 365.25 days, and a month a twelfth of that. With `meter`
        it is any name for what the meter counts, and nothing is converted.
    keep : list or dict of str, optional
        Columns of `failures` to carry onto the failures' rows, or a dict of their old and new names.
        They are blank on the other rows, so do not filter on them or use them as covariates.
    only : dict, optional
        Count only the rows of `failures` that have these values, as in ``{"mode": ["seal", "gasket"]}``.
        The time at risk stays the same.
    maintenance : dict, optional
        The rows of `failures` that are preventive work and not failures, as in ``{"type": ["PM",
        "service"]}``. Each becomes a row of event 0 that is true in a new column `maintenance`, to pass to a
        model as ``maintenance="maintenance"``. `only` and `merge_within` do not apply to them.
    merge_within : str, timedelta or float, optional
        Failures up to this long after one that counts, as in "2 hours", are merged into it, with a warning
        that says how many. With `meter`, a plain number is a difference of readings. Otherwise identical
        rows count as separate failures, with a warning unless the log has nothing but ids and days.
    merge_kept : dict, optional
        What becomes of each kept column in a merge: "sum", "max", "first" or "last", or "same" to merge
        only failures that agree in it. Numbers need a rule; other columns take the first value. A sum or a
        maximum is blank if any value is, and may be of amounts typed with a currency sign.
    out_of_service : table, optional
        Periods in which a system could not fail: its id and the columns `out_of_service_dates`. Age runs
        on through them. A blank end means that it never came back.
    changes : table, optional
        New values of the register's columns: the id, the column `change_date`, and the values. A blank
        leaves a value as it was. A failure at the moment of a change belongs to the old values.
    calendar : table, optional
        Covariates that all systems share: the column `calendar_date`, and the values that hold from
        that date until the next. A failure gets the values of its own date. Forecasts use the rows
        that lie after the records. It must start no later than observation does. Over a hole its last
        values are carried on, with a warning. Each change adds a row for every system, up to 30 million.
    meter_changes : table, optional
        Replaced meters: the id, the column `change_date`, and the columns `old` and `new` with the old
        meter's last reading and the new one's first. It does not go with `changes` or `out_of_service`.
    out_of_service_dates : pair of str
        The columns of `out_of_service` with the start and the end of each period.
    change_date : str
        The column of dates in `changes` and in `meter_changes`.
    calendar_date : str
        The column of dates in `calendar`. If it has none of that name, an index of dates serves.
    dayfirst : bool or dict, optional
        Whether 03/04/2021 is the 3rd of April, for all tables or by table. Needed only if no date settles it.
    date_format : str or dict, optional
        A strftime pattern for dates that are not recognised, such as "%b-%y" for Dec-96, for all tables or
        by table. A missing day or month is the first. Columns in other spellings are read as usual.
    tz : str, optional
        The local time zone. Dates that carry no zone are in it, and it sets the day of those that do.
    invalid : {"raise", "drop"}
        Rows that cannot be used are refused together, or left out with a warning that says the same.
    return_left_out : bool
        Also return a table of every row that was left out: its `table`, `row` (a file's line number, or
        the index label, after the table's name if there are several), `id` and `reason`. A repeated id in
        the register loses all its rows and failures.
    **reading
        Options of `read_table`, such as `encoding` or `sheet`. Each holds for all files, or is a dict by
        table, as in ``sheet={"failures": "Orders", "systems": "Assets"}``. A list of sheets is stacked.

    Returns
    -------
    DataFrame
        The id, the columns of `systems` and `calendar`, `start`, `stop` and `event`, and the kept columns.
        It remembers what they mean, so that the models need no `groups`, `entry` or `status`. A column
        `start`, `stop` or `event` of the register becomes `register_start` and so on, if it comes from a
        file or is named in a keyword.

    Notes
    -----
    If the log has times of day, a `Timestamp` at midnight stands for its whole day. Text such as
    "2024-12-31 00:00" means that moment, unless its whole column is at midnight and a failure comes later
    on such a day. A failure exactly at a change of the calendar ends a row that starts one second early.

    Programs write placeholders where they have no date. 00.00.0000 is a blank. A date from 2099 on means
    "never" for a retirement or the end of a period out of service, and elsewhere gets a warning. So do
    1900-01-01, 1899-12-30, 1899-12-31, 1800-01-01, 1753-01-01 and dates before 1700, which are taken as real,
    except that a retirement before the installation means still in service. 1970-01-01, 1969-12-31,
    1904-01-01 and 1901-01-01 are treated likewise if no other date lies within five years, or if they are
    over three times as common as any that does.

    With `meter`, `retired` may also hold dates or true and false, which only say who is retired. A reading
    that falls from one date to the next makes its whole system unusable; without dates it gets a warning.
    `in_service` and `observed_from` refer to a system's first meter, and `observed_until` and `retired` to
    its last. A reading on the day of a change goes to the meter that it is closer to. `calendar`, `age` and
    `in_service_year` need dates, and are refused.

    Examples
    --------
    >>> import pandas as pd
    >>> from nhpp_models import records
    >>> log = pd.DataFrame({"pump": [17], "on": ["2020-01-31"]})
    >>> register = pd.DataFrame({"pump": ["17", "007"], "new": ["2020-01-01", "2019-12-01"]})
    >>> records.from_log(
    ...     log, register, groups="pump", date="on", in_service="new",
    ...     observed_from="2020-01-01", observed_until="2020-03-01",
    ... ).drop(columns="new")
      pump  start  stop  event
    0   17    0.0  30.0      1
    1   17   30.0  60.0      0
    2  007   31.0  91.0      0
    """
    one_of("invalid", invalid, ["raise", "drop"])
    given = {
        "failures": failures,
        "systems": systems,
        "out_of_service": out_of_service,
        "changes": changes,
        "calendar": calendar,
        "meter_changes": meter_changes,
    }
    spans = {
        "in_service": in_service,
        "in_service_year": in_service_year,
        "age": age,
        "age_on": age_on,
        "observed_until": observed_until,
        "observed_from": observed_from,
        "retired": retired,
    }
    options = Options(
        tables=Tables(given, {**reading, "dayfirst": dayfirst, "date_format": date_format}),
        groups=groups,
        date=date,
        meter=meter,
        spans={role: value for role, value in spans.items() if value is not None},
        unit=unit,
        keep=kept_names(keep),
        only={} if only is None else only,
        maintenance={} if maintenance is None else maintenance,
        merge_within=merge_within,
        merge_kept={} if merge_kept is None else merge_kept,
        out_of_service_dates=out_of_service_dates,
        change_date=change_date,
        calendar_date=calendar_date,
    )
    sources = options.sources()
    data = join(sources, options, tz, invalid)
    if return_left_out:
        left_out = pd.concat([source.left_out() for source in sources.values()])
        return data, left_out[left_out["reason"] != MAINTENANCE].reset_index(drop=True)
    return data
