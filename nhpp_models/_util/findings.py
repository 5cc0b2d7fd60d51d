"""What an error, a warning or a note is about, as data beside its sentence."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Finding:
    """Code asks for `kind` and `subjects`, and never reads the words.

    Pass a finding to `warn` in place of a sentence, or raise ``reported(DataError, finding)``.
    """

    kind: str  # in snake case, as in "silent_system"
    cause: str  # whole sentences
    advice: str = ""  # what to do about it
    subjects: Mapping[str, Any] = field(default_factory=dict)  # the columns, ids and counts

    def __str__(self) -> str:
        return f"{self.cause} {self.advice}".rstrip()


def reported(category: type[Exception], finding: Finding) -> Any:
    """An error or a warning that says the finding's sentence and carries the finding."""
    error = category(str(finding))
    error._finding = finding  # type: ignore[attr-defined]
    return error


def finding_of(error: BaseException) -> Finding | None:
    """The finding behind an error or a warning, if it has one."""
    return getattr(error, "_finding", None)
