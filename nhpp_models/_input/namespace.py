"""The caller's objects that a formula uses, in their stored form."""

from __future__ import annotations

import importlib
import pickle
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from .. import _storage


def namespace_state(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """Each object is stored apart, so one that is absent at loading stops only prediction.

    A module is its name, and an object that cannot be stored is None.
    """
    if isinstance(namespace, SavedNamespace):
        return namespace.stored
    state: dict[str, Any] = {}
    for name, value in namespace.items():
        try:
            if isinstance(value, ModuleType):
                state[name] = value.__name__
            else:
                state[name] = [pickle.dumps(_storage.encode(value), protocol=4)]
        except (TypeError, AttributeError, pickle.PicklingError):
            state[name] = None
    return state


class SavedNamespace(dict[str, Any]):
    """The objects of a saved formula, fetched when it is first used."""

    def __init__(self, stored: dict[str, Any]) -> None:
        super().__init__()
        self.stored = stored

    def __missing__(self, name: str) -> Any:
        stored = self.stored[name]
        try:
            if stored is None:
                return getattr(sys.modules["__main__"], name)
            if isinstance(stored, str):
                return importlib.import_module(stored)
            # Format 1 held the object's own pickle.
            return (
                pickle.loads(stored)
                if isinstance(stored, bytes)
                else _storage.decode(pickle.loads(stored[0]))
            )
        except (ImportError, AttributeError) as error:
            raise KeyError(name) from error
