"""What an error, a warning or a note is about, as data beside its sentence."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._storage import Stored


@dataclass(frozen=True)
class Finding(Stored, stored_as="Finding"):
    """Code asks for `kind` and `subjects`, and never reads the words.

    Pass a finding to `warn` in place of a sentence, or raise ``reported(DataError, finding)``.
    """

    kind: str  # in snake case, as in "silent_system"
    cause: str  # whole sentences
    advice: str = ""  # what to do about it
    subjects: Mapping[str, Any] = field(default_factory=dict)  # the columns, ids and counts

    def __str__(self) -> str:
        return f"{self.cause} {self.advice}".rstrip()

    def followed_by(self, *others: Finding | str) -> Finding:
        """The same finding, with more said after its advice."""
        return replace(self, advice=" ".join(filter(None, [self.advice, *map(str, others)])))


def reported(category: type[Exception], finding: Finding) -> Any:
    """An error or a warning that says the finding's sentence and carries the finding."""
    error = category(str(finding))
    error._finding = finding  # type: ignore[attr-defined]
    return error


def finding_of(error: BaseException) -> Finding | None:
    """The finding behind an error or a warning, if it has one."""
    return getattr(error, "_finding", None)


def of_kind(findings: Iterable[Finding], *kinds: str) -> list[Finding]:
    return [finding for finding in findings if finding.kind in kinds]


def from_saved(notes: Iterable[Finding | str]) -> tuple[Finding, ...]:
    """Formats 1 and 2 kept only the sentences. Those that a report lists apart all began alike."""
    return tuple(
        Finding("left_out" if note.startswith("Left out") else "saved_text", note)
        if isinstance(note, str)
        else note
        for note in notes
    )
