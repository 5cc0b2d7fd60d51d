"""Give each column of a file its type: numbers, dates, time spans, truth values or text."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._util.common import Array, DataError, counted, warn
from ..._util.findings import Finding
from .._parsing.cell_shapes import matches
from .._parsing.date_format import DESCRIBE_IT, DateFormat
from .._parsing.dates import MISSING, NO_DATE, NOT_AVAILABLE, Dates
from .._parsing.day_order import day_comes_first
from .._parsing.numbers import Numbers, decimal_mark, warn_of_rounded_ids

# A column is of one kind when this share of its cells is; the others are then reported as strays.
_MOST = 2 / 3
_AS_MISSING = "Those were read as missing. Correct the file, or name the column in text= to keep it as text."
# What programs write for no value. In text, NA may be a region and None a kind of lining.
_NO_VALUE = ["", *NOT_AVAILABLE, "NULL", "null", "(null)", "NaN", "nan", "NaT", "<NA>", "\\N"]
# Such as #REF!, #DIV/0! and #NAME?, in any of Excel's languages.
_ERROR = r"#[¡¿]?[A-ZÀ-ÞА-Я]+(?:/0)?[!?]"
# Where the cells could be codes or amounts, the last word of the column's name decides.
_ID = re.compile(
    r"(?!.*\bper\b).*\b(id|no|nr|number|code|tag|serial|pos|position|location|(asset|system|unit|item"
    r"|equipment|machine|component|part|pump|pipe|engine|turbine|vehicle|truck)(id|no|num)?)"
)
_PLACE = re.compile(r".*\b(region|continent|country|market|territory|geo)\b.*")  # where NA is a name
_AMOUNT = re.compile(
    r".*\b(age|hours|hrs|days|km|miles|mileage|cycles|(odo|hour)?meter|reading|cost|price|length)"
)


@dataclass(eq=False)
class Column:
    """`texts` are by line number. A workbook also has its `cells` as they are."""

    name: str
    label: str
    texts: pd.Series
    cells: pd.Series | None
    needed: bool = True  # If not, it stays text where it would be refused.
    date_format: DateFormat | None = None

    def raw(self) -> pd.Series:
        return (self.texts if self.cells is None else self.cells).where(self.texts != "", None)

    def text(self, missing: list[str] = _NO_VALUE[:1]) -> pd.Series:
        gone = self.texts.isin(missing)
        if gone.all():
            return pd.Series(np.nan, self.texts.index)
        return self.texts.where(~gone, None) if gone.any() else self.texts

    def _named_like(self, pattern: re.Pattern[str]) -> bool:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", self.name)
        return pattern.fullmatch(words.strip().lower()) is not None

    def _holds(self, *kinds: type) -> Array:
        """Which of a workbook's cells are of these types."""
        if self.cells is None:
            return np.zeros(len(self.texts), dtype=bool)
        return np.array([type(cell) in kinds for cell in self.cells.tolist()], dtype=bool)

    def _mostly(
        self, find: Callable[[pd.Series], Array], find_all: Callable[[], Array], blank: str = ""
    ) -> bool:
        """Whether most cells are of a kind. A sample spares the look at all of a column that is not."""
        if find(self._sample).sum() < len(_non_blank(self._sample, blank)) / 4:
            return False
        of_kind = find_all()
        count = int(of_kind.sum())
        return count > 0 and count >= _MOST * (count + len(_non_blank(self.texts[~of_kind], blank)))

    @cached_property
    def _sample(self) -> pd.Series:
        filled = np.flatnonzero(self.texts != "")
        return self.texts.iloc[np.random.default_rng(0).choice(filled, min(len(filled), 500), replace=False)]

    @cached_property
    def native(self) -> Array:
        return self._holds(int, float)

    @cached_property
    def numbers(self) -> Numbers:
        """A workbook's own numbers have no decimal mark to tell."""
        return Numbers(self.texts.where(~self.native, "") if self.native.any() else self.texts)

    @cached_property
    def dates(self) -> Dates:
        return Dates(self.texts if self.cells is None else self.cells, self.date_format)

    @cached_property
    def kind(self) -> str:
        # A pattern of digits alone could fit ids and amounts too.
        may_be_dates = self.date_format is not None and not any(map(self._named_like, (_ID, _AMOUNT)))
        if may_be_dates and self._mostly(
            lambda sample: Dates(sample, self.date_format).formatted, lambda: self.dates.formatted, NO_DATE
        ):
            return "dates"
        if self._mostly(
            lambda sample: Numbers(sample).is_number, lambda: self.numbers.is_number | self.native
        ):
            return "text" if self._has_codes() else "numbers"
        if self._mostly(
            lambda sample: Dates(sample, self.date_format).plausible, lambda: self.dates.plausible, NO_DATE
        ):
            return "dates"
        spans = self._holds(datetime.timedelta)
        return "spans" if spans.any() and spans.sum() >= _MOST * len(_non_blank(self.texts)) else "text"

    def _has_codes(self) -> bool:
        """Whether some cell, such as 007 or the id 1.10, would not survive as a number."""
        may_be_ids = self._named_like(_ID) or (self.needed and not self._named_like(_AMOUNT))
        exponents = self.texts[self.numbers.shaped(r".*E\+[0-9]{2}") & may_be_ids]
        if warn_of_rounded_ids(exponents, self.label) and self._named_like(_ID):
            return True
        if self.numbers.shaped("[0-9]{16,}" if self._named_like(_AMOUNT) else "0[0-9]+|[0-9]{16,}").any():
            return True
        if not self._named_like(_ID):
            return False
        lost = r"[0-9]+[eE][0-9]+|.*\..*0" if self.numbers.like_outline else "[0-9]+[eE][0-9]+"
        return (
            bool((self.numbers.shaped(lost) & self.numbers.is_number).any())
            or self._twins(r".*[.,][0-9]*[1-9]0+") != []
        )

    def _twins(self, odd: str) -> list[str]:
        """Two spellings of one number, if some cell has an odd one."""
        if not self.numbers.shaped(odd).any():
            return []
        values = pd.Series(self.numbers.read(self.numbers.mark or "."), self.texts).dropna()
        values = values[~values.index.duplicated()]
        twins = values[values.duplicated(keep=False)]
        return list(twins.index[twins == twins.iloc[0]]) if len(twins) else []

    def _report(self, strays: pd.Series, kind: str, outcome: str = _AS_MISSING) -> None:
        if len(strays):
            shown = ", ".join(f"line {line}: {text[:40]!r}" for line, text in strays.iloc[:5].items())
            cause = f"{self.label} holds {kind}, but also {counted(len(strays), 'other cell')} ({shown})."
            warn(
                Finding("stray_cells", cause, outcome, {"column": self.name, "lines": strays.index.tolist()})
            )

    def as_numbers(self, mark: str) -> pd.Series:
        values = self.numbers.read(mark)
        if self.cells is not None:
            values[self.native] = self.cells[self.native].to_numpy(dtype=float)
        strays = _non_blank(self.texts[np.isnan(values)])
        if (strays[~matches(strays, _ERROR)].value_counts() > 2).any() and self.texts.nunique() <= 12:
            # A few values that all recur, such as 0, 1-2 and 3, are levels.
            self._report(strays, "numbers", "It was kept as text. To confirm that, name it in text=.")
            return self.text()
        self._report(strays, "numbers")
        odd = r".*\..*0" if self.numbers.mark == "." and self.numbers.like_outline else "[0-9]+E[0-9]+"
        if not self._named_like(_AMOUNT) and (twins := self._twins(odd)):
            warn(
                f"{self.label} has {twins[0]} and {twins[1]}, which were read as one number. "
                "If they are different ids or codes, name the column in text=."
            )
        whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
        return pd.Series(values.astype(np.int64) if whole else values, self.texts.index)

    def as_dates(self, dayfirst: bool) -> pd.Series:
        dates = self.dates.read(dayfirst, self.label)
        self._report(_non_blank(self.texts[dates.isna()], NO_DATE), "dates", f"{_AS_MISSING} {DESCRIBE_IT}")
        return dates

    def as_spans(self) -> pd.Series:
        assert self.cells is not None
        spans = self._holds(datetime.timedelta)
        self._report(_non_blank(self.texts[~spans]), "time spans")
        return pd.to_timedelta(self.cells.where(spans, None))

    def as_levels(self) -> pd.Series:
        marked = self.texts[self.texts.str.startswith("#")]
        errors = marked[matches(marked, _ERROR) & ~marked.isin(_NO_VALUE)]
        self._report(errors, "text")
        # A model warns of N/A in any column that it uses, but not of NA, which R writes.
        doubtful = ["N/A", "n/a"] if self.needed else []
        doubtful += [] if self._named_like(_PLACE) else ["NA"]
        outcome = (
            "They stay text. If they stand for missing values, empty those cells. "
            "Otherwise name the column in text=."
        )
        self._report(self.texts[self.texts.isin(doubtful)], "text", outcome)
        texts = self.text([*_NO_VALUE, *errors.unique()])
        filled = texts.dropna()
        truths = "(?i:true|false)"
        if len(filled) and matches(filled.iloc[:1], truths)[0] and matches(filled, truths).all():
            return (texts.str.lower() == "true").astype(object).where(texts.notna(), None).infer_objects()
        return texts


def _non_blank(texts: pd.Series, blank: str = "") -> pd.Series:
    """The cells that are not blank in a column of numbers or dates."""
    texts = texts[texts != ""]
    return texts[~texts.str.lower().isin(MISSING).to_numpy() & ~matches(texts, blank)]


def convert(
    columns: list[Column],
    decimal: str | None,
    dayfirst: bool | None,
    delimiter: str | None,
    dotted_dates: bool,
) -> dict[str, pd.Series]:
    """Each column in its type. What one leaves open, the others of its kind may settle."""
    dated = [column.dates for column in columns if column.kind == "dates"]
    numeric = [
        candidate for candidate in columns if candidate.kind == "numbers" and not candidate._named_like(_ID)
    ]
    result = {}
    for column in columns:
        try:
            if column.kind == "dates":
                order = day_comes_first(column.dates, column.label, dayfirst, dated)
                result[column.name] = column.as_dates(order)
            elif column.kind == "numbers":
                others = [other.numbers for other in numeric if other is not column]
                mark = decimal or decimal_mark(column.numbers, others, delimiter, dotted_dates, column.label)
                result[column.name] = column.as_numbers(mark)
            else:
                result[column.name] = column.as_spans() if column.kind == "spans" else column.as_levels()
        except DataError:
            if column.needed:
                raise
            result[column.name] = column.text()
    return result
