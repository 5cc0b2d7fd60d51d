"""From the records that people have (files, dated logs, gaps, lists) to rows that are ready to fit.

The ``from_`` functions return the id, `start`, `stop` and `event`, in a table that remembers what they
mean. Fit it with `stop` on the left of the formula.
"""

from ._ages import from_gaps, from_lists
from ._files.read_table import read_table
from ._log.from_log import from_log

__all__ = ["from_gaps", "from_lists", "from_log", "read_table"]
