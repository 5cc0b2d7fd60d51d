"""From a path or a file object to its bytes: unpacked, recognised and, for text, in UTF-8."""

from __future__ import annotations

import codecs
import importlib
import io
import os
import re
import unicodedata
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from ..._util.common import DataError, listing, require
from ..._util.findings import Finding, reported

MAX_UNPACKED_BYTES = 500_000_000
_PACKED = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_WORKBOOK_PARTS = {r"(?i)/?(xl[/\\])?workbook\.xml": "xlsx", r"content\.xml": "ods"}
_EXPORT = "Export the table as CSV."
_UNPACK = "Unpack it, and give the table that is inside."
_PANDAS = "Read it with pandas.{}, and use that table."
_OTHER_FILES = [
    (rb"ARROW1\x00|FEA1.*FEA1\Z", "an Arrow (Feather) file", _PANDAS.format("read_feather")),
    (rb"SQLite format 3\x00", "an SQLite database", _PANDAS.format("read_sql")),
    (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00", "a Stata file", _PANDAS.format("read_stata")),
    (rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _PANDAS.format("read_sas")),
    (rb"\$FL[23]@", "an SPSS file", _PANDAS.format("read_spss")),
    (rb"\x89HDF", "an HDF5 file", _PANDAS.format("read_hdf")),
    (rb"\x80[\x02-\x05]", "a Python pickle", "If you trust its source, read it with pandas.read_pickle."),
    (rb"\x93NUMPY", "a NumPy array", "Read it with numpy.load, and make a DataFrame of it."),
    (rb"RD[AX][23]\n|X\n\x00\x00\x00", "an R data file", _EXPORT),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _EXPORT),
    (rb"\x00\x01\x00\x00Standard (Jet|ACE)", "an Access database", _EXPORT),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\{\\rtf", "an RTF document", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", _EXPORT),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb".{257}ustar(\x00|  \x00)", "a tar archive", _UNPACK),
]
_RESAVE = "Open it in a spreadsheet program and save it as .xlsx or CSV, or read it with pandas.{}."
_OTHER_TEXTS = [
    (rb'\s*(\{\s*["}]|\[\s*[\[{"\]]|\[[-\d.,\s]+\]\s*\Z)', "JSON", _PANDAS.format("read_json")),
    (
        rb"(?i)\s*(<[?!][^>]*>\s*){0,5}<(!doctype html|html|head|meta|style|body|table)[\s>]|MIME-Version:",
        "a web page (HTML)",
        _RESAVE.format("read_html"),
    ),
    (rb"\s*(<\?xml|<\w[^<>]*>\s*<\w)", "XML", _RESAVE.format("read_xml")),
]
_OTHER_PARTS = {"xl/workbook.bin": "a binary (.xlsb) workbook", "word/document.xml": "a Word document"}
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOSE_MARK = re.compile("[\u0300-\u036f\u1160-\u11ff\u3099\u309a]")
_CODE_PAGES = [f"cp{number}" for number in (1250, 1251, 1252, 1253, 1255, 1256, 932, 936, 949, 950, 874)]


class File(NamedTuple):
    name: str
    data: bytes
    kind: str  # "text", "xlsx", "xls", "ods" or "parquet"
    guess: str | None = None  # the encoding that was assumed for text that is not sound UTF-8


def refusal(kind: str, sentence: str, option: str) -> DataError:
    """An error that an option of `read_table` settles."""
    return reported(DataError, Finding(kind, sentence, subjects={"option": option}))


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or callable(getattr(type(source), "read", None))


def file_name(source: Any) -> str | None:
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return Path(path).name if path and isinstance(path, str | os.PathLike) else None


def load(source: Any, encoding: str | None, max_bytes: int) -> File:
    name = file_name(source) or "the file"
    if isinstance(source, str | os.PathLike):
        data = Path(source).expanduser().read_bytes()
    else:
        try:
            # Its place is kept, since a workbook may be read once for each sheet.
            place = source.tell() if getattr(source, "seekable", bool)() else None
        except OSError:
            place = None
        try:
            data = source.read()
        except UnicodeDecodeError as error:
            raise DataError(
                f"{name} was opened as {error.encoding} text, which it is not. Open it in binary mode, "
                'with "rb", or give its path.'
            ) from None
        if place is not None:
            source.seek(place)
        if not data:
            raise DataError(f"{name} is empty, or has been read already. If so, rewind it with .seek(0).")
        if isinstance(data, str):
            data = data.encode(errors="replace")
            encoding = "utf-8"
    kind, data = _unpacked(bytes(data), name, max_bytes)
    if kind != "text":
        return File(name, data, kind)
    _refuse_formats(data, name, _OTHER_FILES)
    data, guess = _as_utf8(data, name, encoding)
    _refuse_formats(data, name, _OTHER_TEXTS)
    if any(start in data for start in b"\xcc\xcd\xe1\xe3"):  # how the loose marks begin in UTF-8
        data = composed(data.decode()).encode()
    return File(name, _plain_lines(data, name), kind, guess)


def composed(text: str) -> str:
    """A Mac may store an accent apart from its letter, which would make two labels of one."""
    return unicodedata.normalize("NFC", text) if _LOOSE_MARK.search(text) else text


def _refuse_formats(data: bytes, name: str, formats: list[tuple[bytes, str, str]]) -> None:
    for start, what, advice in formats:
        if re.match(start, data, re.DOTALL):
            raise DataError(f"{name} is {what}, and only text, workbooks and Parquet are read. {advice}")


def _unpacked(data: bytes, name: str, max_bytes: int) -> tuple[str, bytes]:
    """The kind of file, and its bytes without any compression around them."""
    for _ in range(4):
        if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
            return "parquet", data
        module = next((module for start, module in _PACKED.items() if re.match(start, data)), None)
        if not module and not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return "xls" if data.startswith(b"\xd0\xcf\x11\xe0") else "text", data
        try:
            if module:
                stream = importlib.import_module(module).open(io.BytesIO(data))
            else:
                archive = zipfile.ZipFile(io.BytesIO(data))
                check_size(sum(entry.file_size for entry in archive.infolist()), name, max_bytes)
                for telltale, kind in _WORKBOOK_PARTS.items():
                    if any(re.fullmatch(telltale, member) for member in archive.namelist()):
                        return kind, data
                stream = archive.open(_only_member(archive, name))
            unpacked = io.BytesIO()
            while piece := stream.read(2**20):
                unpacked.write(piece)
                check_size(unpacked.tell(), name, max_bytes)
            data = unpacked.getvalue()
        except (DataError, MemoryError):
            raise
        except Exception as error:  # Each kind of compression has errors of its own.
            raise DataError(
                f"{name} is not a readable workbook or compressed file ({error}). Save or fetch it again."
            ) from None
    raise DataError(f"{name} is an archive of archives. {_UNPACK}")


def check_size(size: int, name: str, max_bytes: int) -> None:
    if size > max_bytes:
        raise DataError(
            f"{name} would unpack to {size:,} bytes or more, and the limit is {max_bytes:,}. "
            "Save the table as plain CSV, or raise max_bytes."
        )


def _only_member(archive: zipfile.ZipFile, name: str) -> str:
    members = [path for path in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", path)]
    for telltale, what in _OTHER_PARTS.items():
        if telltale in members:
            raise DataError(f"{name} is {what}, which is not read. {_EXPORT}")
    if len(members) != 1:
        raise DataError(
            f"{name} is a zip archive of {len(members)} files ({listing(members)}). "
            "Give the one that you want, as in zipfile.ZipFile(path).open(name)."
        )
    return members[0]


def _as_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str | None]:
    chosen = encoding or next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if chosen is None and data[:2000].count(0) > len(data[:2000]) // 8:
        chosen = "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    if chosen is None and data.isascii():
        return data, None
    try:
        return data.decode(chosen or "utf-8").lstrip("\ufeff").encode(), None
    except LookupError:
        raise ValueError(f'encoding={encoding!r} is not known. Give a name such as "cp1250".') from None
    except UnicodeDecodeError as error:
        if chosen is not None:
            line = data.count(b"\n", 0, error.start) + 1
            sentence = f"{name} is not {chosen} text (see line {line}). Name its encoding with encoding=."
            raise refusal("wrong_encoding", sentence, "encoding") from None
    guess = "cp1252"
    loose = data.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", loose)) > 2 * loose.count("\ufffd"):
        guess = "utf-8"
    # Western text has its accents one or two at a time, and lacks five of the bytes.
    elif re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        detector = require("charset_normalizer", "files", "Detecting a code page")
        sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:5000])
        guess = getattr(detector.from_bytes(sample, cp_isolation=_CODE_PAGES).best(), "encoding", guess)
    return data.decode(guess, "replace").encode(), guess


def _plain_lines(data: bytes, name: str) -> bytes:
    """The text with one kind of line end, and none at its end."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a\x00\n")
    # A table pasted from a chat or a wiki comes in a fence.
    data = re.sub(rb"```\w*", b"", data, count=1) if data.startswith(b"```") else data
    if b"\x00" in data:
        line = data.count(b"\n", 0, data.index(b"\x00")) + 1
        raise refusal(
            "wrong_encoding",
            f"{name} has a NUL byte on line {line}, so it is not plain text or a workbook. "
            "Remove the byte, or give encoding=.",
            "encoding",
        )
    return data.removesuffix(b"\n```")
