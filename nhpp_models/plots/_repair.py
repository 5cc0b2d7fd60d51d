"""Pictures of what repairs and maintenance do."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._diagnostics.goodness_of_fit.rescaled_gaps import GapCheck
from .._estimation.fit import Fit
from .._util import units
from .._util.common import Array, DataError, listing
from .._util.display import format_p, percent
from . import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._models.results import NHPPResults


def system_intensity(results: NHPPResults, system: Any = None, *, ax: Axes | None = None) -> Figure:
    """One system's fitted intensity along its own history, with a step wherever age is taken off.

    It includes the system's covariates and its shrunk frailty. `system` is an id; by default it is the
    system with the most failures.

    Parameters
    ----------
    results : NHPPResults
    system : label, optional
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import nhpp_models as nm
    >>> wear = nm.baselines.PowerLaw(shape=2.5)
    >>> data = nm.simulate.fleet(wear, size=20, end=8, repair="kijima2", q=0.4, rng=0)
    >>> results = nm.ClassicalPLP.from_formula("stop ~ 1", data, repair="kijima2").fit()
    >>> figure = nm.plots.system_intensity(results)
    """
    fit = results._checked_fit
    records = results.model._records
    fleet = fit.fleet
    position = int(fleet.failures.argmax() if system is None else records.ids.get_indexer([system])[0])
    if position < 0:
        raise DataError(f"The model has no system {system!r}. Its ids are {listing(records.ids)}.")
    window, start, stop, shift = _pieces(fit, position)
    # Closer together at the start of a piece, where the intensity can change fast.
    ages = (
        start + (stop - start) * np.linspace(0.03, 1, int(np.clip(5000 // len(start), 3, 60)))[:, None] ** 2
    )
    rate = fit.virtual_mean.intensity(fleet.x[window], fleet.exposure[window], ages + shift)
    rate *= fit.frailties.combined[position]
    # The line breaks where the system was not watched.
    broken = np.where(np.append(start[1:] > stop[:-1], True), np.nan, rate[-1])
    axes = style.axes(ax)
    axes.plot(
        np.vstack([ages, stop]).T.ravel(),
        np.vstack([rate, broken]).T.ravel(),
        color=style.colour(0),
        linewidth=1.2,
        label="fitted intensity",
    )
    events = {"failure": fleet.single_events(), "maintenance": fleet.maintenances()}
    for i, (name, (windows, at)) in enumerate(events.items()):
        if len(at := at[fleet.system[windows] == position]):
            look = {"marker": "x^"[i], "markersize": 5, "linestyle": "none", "clip_on": False, "zorder": 3}
            axes.plot(at, np.zeros(len(at)), color=style.colour(i + 1), label=name, **look)
    # An intensity that shoots up at virtual age 0 must not flatten the rest.
    axes.set_ylim(0, 1.1 * np.nanmax(rate[len(rate) // 3 :]))
    unit = units.unit_of(records.roles.age, records.unit)
    style.finish(axes, units.age_label(records.roles.age, records.unit), f"failures per {units.one(unit)}")
    name = f"{records.ids.name} {records.ids[position]}" if fleet.size > 1 else "the system"
    return style.title(axes, f"The failure rate of {name}, along its own history")


def _pieces(fit: Fit, system: int) -> tuple[Array, Array, Array, Array]:
    """The window, start and stop of each smooth piece, and its virtual age less the real one."""
    fleet = fit.fleet
    stretches = fit.workspace.problem.stretches
    windows = slice(fleet.first[system], fleet.last[system] + 1)
    if stretches is None:
        positions = np.arange(windows.start, windows.stop)
        return positions, fleet.start[positions], fleet.stop[positions], np.zeros(len(positions))
    stretches = stretches.of_windows(windows)
    return stretches.window[0] + windows.start, *stretches.in_real_age(fit.effects)


def gap_check(fit: Fit, alpha: float, ax: Axes | None) -> Figure:
    """The departures that `test_fit` looks at. They leave the band just when it rejects."""
    check = GapCheck.of(fit, None, np.random.default_rng(0))
    axes = style.axes(ax)
    departures = check.departures
    limit = check.law.critical(alpha)
    for i, (points, name) in enumerate(((departures.by_length, "length of gap"), (departures.by_age, "age"))):
        axes.plot(
            *points.T,
            marker=style.marker(i),
            markersize=4,
            color=style.colour(i),
            label=f"in order of {name}",
        )
    axes.axhspan(-limit, limit, color=style.GREY, alpha=0.15, linewidth=0, label=f"{percent(alpha)} band")
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set_xlim(0, 1)
    style.finish(axes, "share of the failures so far", "failures less expected, in standard errors")
    return style.title(axes, f"Are the gaps as long as expected? (p-value {format_p(check.test.pvalue)})")
