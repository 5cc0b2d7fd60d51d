"""Dates in a spelling that the user describes with a strftime pattern."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._util.common import Array, DataError
from ..._util.findings import Finding, reported
from .date_spellings import FIELDS, full_year

DESCRIBE_IT = 'If that is a date, describe its spelling with date_format=, as in "%b-%y" for Dec-96.'


class DateFormat:
    """A pattern, and whether any text has yet matched it."""

    def __init__(self, pattern: Any) -> None:
        self.pattern = pattern
        self.used = False
        self._codes = set(re.findall("%(.)", pattern)) if isinstance(pattern, str) else set()
        rule = f'date_format must be a strftime pattern with a year, such as "%d %b %Y", not {pattern!r}'
        if not self._codes & set("YyG"):
            raise ValueError(f"{rule}.")
        try:
            self._read(pd.Series(["1"]))
        except (ValueError, re.error) as error:
            raise ValueError(f"{rule} ({error}).") from None

    def _read(self, texts: pd.Series) -> pd.Series:
        zoned = bool(self._codes & set("zZ"))
        return pd.to_datetime(texts.str.strip(), format=self.pattern, errors="coerce", utc=zoned)

    def fields_of(self, texts: pd.Series) -> Array:
        """The parts of each text, as `FIELDS`. What the pattern leaves out is the first month or day."""
        # Pandas reads "now" and "today" whatever the pattern.
        dates = self._read(texts.where(texts.str.contains("[0-9]"), ""))
        matched = dates.notna().to_numpy()
        dates = dates[matched]
        parts = np.zeros(len(dates), FIELDS)
        parts["short"] = "y" in self._codes
        parts["year"] = full_year(dates.dt.year % 100) if "y" in self._codes else dates.dt.year
        parts["month"] = dates.dt.month
        parts["day"] = dates.dt.day
        parts["clock"] = (dates - dates.dt.normalize()) // pd.Timedelta(microseconds=1)
        parts["clocked"] = bool(self._codes & set("HI"))
        parts["offset"] = np.nan if dates.dt.tz is None else 0
        fields = np.zeros(len(texts), FIELDS)
        fields[matched] = parts
        self.used |= bool(matched.any())
        return fields

    def check_used(self) -> None:
        if not self.used:
            cause = f"No date is written as date_format={self.pattern!r} says."
            advice = "It must describe the whole cell, with any time of day. Correct it or leave it out."
            raise reported(DataError, Finding("unused_date_format", cause, advice))
