"""From the options of `forecast` to a plan."""

from .request import Request, read_request

__all__ = ["Request", "read_request"]
