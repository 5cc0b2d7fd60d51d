"""The tables that `from_log` is given, each as a frame, a file or a list of those, and how to read them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from ..._util.common import DataError, listing
from ..._util.findings import Finding, finding_of, reported
from ..._util.frames import as_plain, is_frame
from .._files.read_table import OPTIONS, Read, read_source
from .._files.sources import file_name, is_file
from .._parsing.date_format import DateFormat
from .ids import folded

_OF_DATES = ("dayfirst", "date_format")  # These hold for frames too.
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip")


class Tables:
    """The tables by their argument's name. Each option holds for all of them, or is a dict by table."""

    def __init__(self, given: Mapping[str, Any], options: Mapping[str, Any]) -> None:
        self.given = {name: _listed(table) for name, table in given.items() if table is not None}
        self.options = dict(options)
        self.files = [name for name, table in self.given.items() if _has_files(name, table)]
        for option, value in options.items():
            self._check(option, value)
        patterns = {name: self.option("date_format", name) for name in self.given}
        self._formats = {pattern: DateFormat(pattern) for pattern in _checked(patterns.values())}

    def _check(self, option: str, value: Any) -> None:
        if option not in (*OPTIONS, *_OF_DATES, "text"):
            raise TypeError(f"Got an unexpected keyword argument {option!r}.")
        takers, kind = (list(self.given), "tables") if option in _OF_DATES else (self.files, "files")
        if value is not None and not takers:
            raise DataError(f"{option}= is for reading files, and none of the tables is a file.")
        if isinstance(value, Mapping) and (others := [name for name in value if name not in takers]):
            raise DataError(f"{option}= names {listing(others)}, but the {kind} are {listing(takers)}.")
        for order in value.values() if isinstance(value, Mapping) else [value]:
            if option == "dayfirst" and order not in (None, True, False):
                raise ValueError(f"dayfirst must be True or False, not {order!r}.")

    def option(self, option: str, argument: str) -> Any:
        value = self.options.get(option)
        return value.get(argument) if isinstance(value, Mapping) else value

    def date_format(self, argument: str) -> DateFormat | None:
        return self._formats.get(self.option("date_format", argument))

    def check_formats_used(self) -> None:
        for date_format in self._formats.values():
            date_format.check_used()

    def read(self, argument: str, text: list[str], carry: bool = False, **columns: Any) -> Read:
        """One table, or several stacked under an index of their names and rows.

        `text` and `columns` name the columns in use, as for `read_source`.
        """
        if argument not in self.given:
            raise DataError(f"{argument} must be a table, a path or an open file, not None.")
        options = {option: self.option(option, argument) for option in self.options}
        options = {option: value for option, value in options.items() if value is not None}
        options["date_format"] = self.date_format(argument)
        more = options.pop("text", [])
        needed = [*text, *(name for names in columns.values() for name in names)]
        text = [*text, *([more] if isinstance(more, str) else more)]
        pieces = {}
        for name, source, sheet in _pieces(argument, self.given[argument], options.pop("sheet", None)):
            try:
                read = read_source(source, text=text, carry=carry, sheet=sheet, **columns, **options)
            except DataError as error:
                raise self._for_one_table(error, argument) from None
            pieces[name] = read if read.from_text else Read(_out_of_index(read.table, needed), False)
        return _stacked(argument, pieces, needed) if len(pieces) > 1 else pieces[name]

    def _for_one_table(self, error: DataError, argument: str) -> DataError:
        finding = finding_of(error)
        if finding is None or "option" not in finding.subjects or len(self.files) < 2:
            return error
        how = f"For this table alone, write {finding.subjects['option']}={{{argument!r}: ...}}."
        return reported(DataError, finding.followed_by(how))


def _checked(patterns: Iterable[Any]) -> list[str]:
    given = [pattern for pattern in patterns if pattern is not None]
    if not all(isinstance(pattern, str) for pattern in given):
        raise ValueError(f"date_format must be one pattern, or a dict of them by table, not {given[0]!r}.")
    return given


def _listed(given: Any) -> Any:
    """What ``Path.glob`` gives can be gone through only once."""
    return list(given) if isinstance(given, Iterator) and not is_file(given) else given


def _is_table(given: Any) -> bool:
    if isinstance(given, Mapping):
        return any(map(pd.api.types.is_list_like, given.values())) and not _by_name(given)
    has_fields = getattr(getattr(given, "dtype", None), "names", None)
    return bool(is_file(given) or is_frame(given) or has_fields)


def _by_name(given: Any) -> bool:
    """Whether this is a dict of tables, as pandas gives for all the sheets of a workbook."""
    return isinstance(given, Mapping) and all(map(_is_table, given.values()))


def is_list_of_ids(given: Any) -> bool:
    """Text in a list is an id, unless it names a file."""
    if isinstance(given, Mapping) or _is_table(given):
        return False
    given = as_plain(given)
    if not pd.api.types.is_list_like(given):
        return False
    first = next(iter(given), None)
    if isinstance(first, str):
        return not (first.lower().endswith(_SUFFIXES) or os.path.isfile(first))
    return not _is_table(first)


def _has_files(argument: str, given: Any) -> bool:
    if argument == "systems" and is_list_of_ids(given):
        return False
    several = given.values() if _by_name(given) else given if isinstance(given, list | tuple) else [given]
    return any(map(is_file, several))


def _pieces(argument: str, given: Any, sheet: Any) -> list[tuple[str, Any, Any]]:
    """The name, the source and the sheet of each piece of a table."""
    if _by_name(given):
        names = list(map(str, given))
        sources = list(given.values())
    else:
        sources = list(given) if isinstance(given, list | tuple) else [given]
        names = [(is_file(source) and file_name(source)) or "" for source in sources]
        if "" in names or len(set(names)) < len(names):
            names = [f"table {position}" for position in range(1, len(sources) + 1)]
    if not sources:
        raise DataError(f"{argument} is empty. If it is a list of files, check where they were looked for.")
    for source in sources:
        if not _is_table(source):
            raise TypeError(
                f"{argument} must be a table, a path or an open file, or a list of those, "
                f"not {type(source).__name__}."
            )
    if not isinstance(sheet, list | tuple) or not all(map(is_file, sources)):
        return [(name, source, sheet) for name, source in zip(names, sources)]
    if not sheet:
        raise DataError("sheet= is an empty list. Name at least one sheet.")
    return [
        (f"sheet {title!r} of {name}", source, title)
        for name, source in zip(names, sources)
        for title in sheet
    ]


def _out_of_index(frame: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """The table with those of `names` that are levels of its index as columns too."""
    wanted = set(map(folded, names)) - set(map(folded, frame.columns))
    levels = [level for level in frame.index.names if level is not None and folded(level) in wanted]
    for level in levels:
        frame[level] = frame.index.get_level_values(level)
    return frame.rename_axis([None] * frame.index.nlevels) if levels else frame


def _stacked(argument: str, pieces: Mapping[str, Read], needed: list[Any]) -> Read:
    frames = {name: numbered(respelled(piece.table, needed)) for name, piece in pieces.items()}
    first = next(iter(frames.values()))
    frames = {name: respelled(frame, first.columns) for name, frame in frames.items()}
    for column in needed:
        lacking = [name for name, frame in frames.items() if column not in frame.columns]
        if 0 < len(lacking) < len(frames):
            cause = (
                f"Among the tables of {argument}, the column {column!r} is missing from {listing(lacking)}."
            )
            advice = f"Give it the same name in all. That one has {listing(frames[lacking[0]].columns, 12)}."
            raise reported(DataError, Finding("unlike_tables", cause, advice, {"column": column}))
    filled = {name: frame for name, frame in frames.items() if len(frame)} or frames
    # Where the pieces' types differ, pandas would force one on the others, and could round long ids.
    types = pd.DataFrame([frame.dtypes.astype(str) for frame in filled.values()])
    unlike = types.columns[types.nunique() > 1]
    for name, frame in filled.items():
        as_objects = frame.astype(dict.fromkeys(unlike.intersection(frame.columns), object))
        filled[name] = as_objects.set_axis(frame.index.to_flat_index())
    table = pd.concat(filled, sort=False).infer_objects()
    return Read(table, any(piece.from_text for piece in pieces.values()), stacked=True)


def respelled(frame: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """The table with each of `names` that it lacks given to the one column that differs only in case."""
    names = list(names)
    new = {}
    for name in names:
        alike = [other for other in frame.columns if folded(other) == folded(name) and other not in names]
        if name not in frame.columns and len(alike) == 1:
            new[alike[0]] = name
    return frame.rename(columns=new) if new else frame


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with a repeated name made "note.1", "note.2" and so on."""
    names: list[Any] = []
    for name in frame.columns:
        new = name
        count = 0
        while new in names:
            count += 1
            new = f"{name}.{count}"
        names.append(new)
    return frame.set_axis(names, axis=1) if frame.columns.has_duplicates else frame
