"""The stored form of everything that is pickled: builtins and bytes, with a format number.

A pickle names nothing of this package but `restore`, so that function must keep its name and this
module. The names under which classes are stored, and the keys of their state, are the format. A new
key needs a default; any other change raises `FORMAT` and needs a migration, as in `format_1`.

Format 3 is encoded as format 2 is. Its notes are findings where format 2 had sentences, and it has more
classes and keys, so an earlier release must refuse it. Each class reads its older state in `_from_state`.
"""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar

from . import format_1, plain

FORMAT = 3
State = dict[str, Any]
_CLASSES: dict[str, type[Stored]] = {}


class Stored:
    """A class that gives its own state. By default that is the fields of a dataclass."""

    _stored_as: ClassVar[str]

    def __init_subclass__(cls, stored_as: str | None = None) -> None:
        if stored_as is not None:
            cls._stored_as = stored_as
            _CLASSES[stored_as] = cls

    def _state(self) -> State:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields}

    @classmethod
    def _from_state(cls, state: State) -> Any:
        return cls(**state)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, ({"format": FORMAT, "value": encode(self)},)


def encode(value: Any) -> Any:
    return plain.encode(value, _take_apart)


def decode(stored: Any) -> Any:
    return plain.decode(stored, _build)


def _take_apart(value: Any) -> tuple[Any, State] | None:
    """A user's own subclass is stored by reference, as pickle does."""
    if not isinstance(value, Stored):
        return None
    return vars(type(value)).get("_stored_as", type(value)), value._state()


def _build(kind: str | type[Stored], state: State) -> Any:
    return (_CLASSES[kind] if isinstance(kind, str) else kind)._from_state(state)


def restore(state: State) -> Any:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This was saved in format {state['format']} by a later nhpp_models, and this one reads up to "
            f"format {FORMAT}. Upgrade the package."
        )
    return format_1.restore(state, _build) if state["format"] == 1 else decode(state["value"])
