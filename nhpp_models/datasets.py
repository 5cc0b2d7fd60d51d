"""Example data. The README that ships beside the files gives their columns and credit."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from ._util.common import one_of

__all__ = ["load", "names"]


def _folder() -> Path:
    package = Path(__file__).resolve().parent
    # A wheel carries the files inside the package; a checkout keeps them beside it.
    return package / "_data" if (package / "_data").is_dir() else package.parent / "datasets"


def names() -> list[str]:
    """The names that `load` takes."""
    return sorted(path.stem for path in _folder().glob("*.csv"))


def load(name: str) -> pd.DataFrame:
    """Load an example data set.

    Parameters
    ----------
    name : str
        - ``"valve_seats"``: 41 diesel engines, as an event log in days (Nelson, 1995).
        - ``"cgd"``: infections of 128 patients, as start/stop rows in days (Fleming and Harrington, 1991).
        - ``"coal_disasters"``: dates of 191 mine explosions, as decimal years (Jarrett, 1979).
        - ``"growth_test"``: 22 failures of one system in hours, stopped at the last (a textbook example).
        - ``"wind_turbines_simulated"``: 702 simulated wind turbines, as start/stop rows in years.

    Examples
    --------
    >>> load("valve_seats").shape
    (89, 3)
    """
    one_of("name", name, names())
    return pd.read_csv(_folder() / f"{name}.csv")
