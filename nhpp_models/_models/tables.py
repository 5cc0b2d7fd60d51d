"""Summaries saved in format 1 name these classes in this module, so it must stay."""

from .._util.tables import FrameReport, Report, Table

__all__ = ["FrameReport", "Report", "Table"]
