"""Pictures of a process that is given, not fitted, as in Shih and Leemis's (1993) figures."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from .._sampling import thinning
from .._util.common import Array, nonnegative, one_of
from ..baselines import Baseline
from ..simulate import Process
from . import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Plot = TypeVar("Plot", bound=Callable[..., Any])
_LABELS = {
    "intensity": "events per unit of age",
    "majorant": "events per unit of age",
    "mean": "expected events",
    "mtbf": "MTBF",
    "cumulative_mtbf": "cumulative MTBF",
}


def or_process(plot: Plot, process_plot: Callable[..., Figure] | None = None) -> Plot:
    """`plot`, but a process or baseline as its first argument goes to `process_plot`, or is refused."""

    @functools.wraps(plot)
    def either(*arguments: Any, **options: Any) -> Any:
        if not (arguments and isinstance(arguments[0], (Process, Baseline))):
            return plot(*arguments, **options)
        if process_plot is None:
            raise TypeError(
                f"plots.{plot.__name__} shows records or a fit, not a process. Draw a process with "
                "plots.intensity or plots.mcf, or make records from it with simulate.fleet."
            )
        return process_plot(*arguments, **options)

    either.__module__ = "nhpp_models.plots"
    if process_plot is not None:
        opening, heading, sections = (inspect.getdoc(plot) or "").partition("Parameters\n---")
        either.__doc__ = f"{opening}{inspect.getdoc(process_plot)}\n\n{heading}{sections}"
    return cast(Plot, either)


def intensity(
    given: Process | Baseline, times: Any = None, *, which: str = "intensity", ax: Axes | None = None
) -> Figure:
    """A `simulate.Process` or a baseline instance is drawn too, beside its baseline if it has a link.

    `times` is then the last age, the first and the last, or all the ages. ``which="mean"`` gives the
    cumulative intensity, and ``which="majorant"`` the intensity under the majorant that thinning uses.
    """
    one_of("which", which, list(_LABELS))
    process = given if isinstance(given, Process) else Process(given)
    with np.errstate(all="ignore"):
        ages = _ages(process, times)
        name = "baseline" if process.link is None else f"with the link ({process.model})"
        curves = {name: _curve(process, ages, which)}
        if process.link is not None:
            curves["baseline"] = _curve(Process(process.baseline), ages, which)
        if which == "majorant":
            edges, height = thinning.majorant(process._core, ages[0], ages[-1])
            cell = np.clip(np.searchsorted(edges, ages, side="right") - 1, 0, len(height) - 1)
            curves["majorant for thinning"] = height[cell]
    axes = style.axes(ax)
    # Curves that are already there keep their colours and their room.
    drawn = len(axes.lines)
    before = axes.get_ylim()[1] if axes.lines else 0.0
    for i, (label, values) in enumerate(curves.items(), drawn):
        if len(curves) == 1:
            label = repr(process.baseline)
        axes.plot(
            ages, values, color=style.colour(i), linestyle=style.dashes(i - 1) if i else "-", label=label
        )
    axes.set_ylim(0, max(before, 1.1 * _top(ages, np.array(list(curves.values())))) or None)
    return style.finish(axes, "age", _LABELS[which])


def mean(given: Process | Baseline, times: Any = None, *, ax: Axes | None = None) -> Figure:
    """For a `simulate.Process` or a baseline instance, it is the cumulative intensity over `times`."""
    return intensity(given, which="mean", times=times, ax=ax)


def _curve(process: Process, ages: Array, which: str) -> Array:
    if which in ("mean", "cumulative_mtbf"):
        return process.cumulative(ages) if which == "mean" else ages / process.cumulative(ages)
    return 1 / process.intensity(ages) if which == "mtbf" else process.intensity(ages)


def _ages(process: Process, times: Any) -> Array:
    """The ages asked for. One age is the end of the range, and two are its ends."""
    ages = np.unique(nonnegative("times", _default_end(process) if times is None else times, finite=True))
    if not ages.any():
        raise ValueError("times must hold an age above 0.")
    if len(ages) <= 2:
        ages = np.linspace(ages[0] if len(ages) == 2 else 0.0, ages[-1], 801)
    breaks = process._core.breaks
    breaks = breaks[(breaks > ages[0]) & (breaks < ages[-1])]
    return np.unique(np.concatenate([ages, breaks * (1 - 1e-9), breaks * (1 + 1e-9)]))


def _default_end(process: Process) -> float:
    """Far enough to show the knots, breaks and scale, or else the first several events."""
    base = process.baseline
    marks = np.concatenate([process._core.breaks, getattr(base, "boundary", ())])
    if (marks := marks[np.isfinite(marks)]).size:
        return 1.5 * float(marks.max())
    ages = process.inverse(10 * 0.8 ** np.arange(100))
    ages = ages[np.isfinite(ages)]
    end = float(ages[0]) if ages.size else 1.0
    # The events of a process that fades out are spread too far for its start to be seen.
    return min(end, 5 * getattr(base, "scale", np.inf))


def _top(ages: Array, curves: Array) -> float:
    """A curve that shoots up at age 0 must not flatten the rest."""
    shown = np.where(np.isfinite(curves), curves, 0.0)
    later = shown[:, ages >= ages[0] + (ages[-1] - ages[0]) / 50].max()
    return float(shown.max() if np.isfinite(curves[:, 0]).all() else later)
