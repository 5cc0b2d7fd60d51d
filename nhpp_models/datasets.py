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
    """The names that `load` takes.

    Returns
    -------
    list of str

    Examples
    --------
    >>> import nhpp_models as nm
    >>> "water_mains" in nm.datasets.names()
    True
    """
    return sorted(path.stem for path in _folder().glob("*.csv"))


def load(name: str) -> pd.DataFrame:
    """Load an example data set.

    Parameters
    ----------
    name : str
        - ``"water_mains"``: the City of Kitchener's register of 14,757 water pipes. It has only the pipes
          that were still in the ground, so the breaks of replaced pipes are missing.
        - ``"water_main_breaks"``: the dated log of their 1,906 breaks, from 1997 to 2022.
        - ``"valve_seats"``: 41 diesel engines, as an event log in days (Nelson, 1995).
        - ``"cgd"``: infections of 128 patients, as start/stop rows in days (Fleming and Harrington, 1991).
        - ``"coal_disasters"``: dates of 191 mine explosions, as decimal years (Jarrett, 1979).
        - ``"growth_test"``: 22 failures of one system in hours, stopped at the last (a textbook example).
        - ``"wind_turbines_simulated"``: 702 simulated wind turbines, as start/stop rows in years.

    Returns
    -------
    DataFrame

    Notes
    -----
    The water mains: Contains information licensed under the Open Government Licence - The Corporation of
    the City of Kitchener.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> nm.datasets.load("valve_seats").shape
    (89, 3)
    """
    one_of("name", name, names())
    return pd.read_csv(_folder() / f"{name}.csv")
