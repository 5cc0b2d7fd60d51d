"""Properties that may have no value, and still let `hasattr` and tab completion work."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

from .common import DataError


class NotDefined(NotImplementedError, AttributeError):
    """The model has no such attribute. The message says why."""


class NotAvailable(DataError, AttributeError):
    """This fit has no value for the attribute. The message says why."""


def _attribute(getter: Callable[[Any], Any]) -> property:
    @wraps(getter)
    def get(self: Any) -> Any:
        try:
            return getter(self)
        except NotImplementedError as error:
            raise NotDefined(*error.args) from None
        except ValueError as error:
            raise NotAvailable(*error.args).with_traceback(error.__traceback__) from None

    return property(get)


if TYPE_CHECKING:
    attribute = property
else:
    attribute = _attribute
