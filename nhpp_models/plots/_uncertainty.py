"""The picture of bootstrap replicates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

from .._inference.bootstrap_results import BootstrapResults
from .._util.common import one_of
from .._util.display import percent
from . import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def bootstrap(
    replicates: BootstrapResults,
    parameter: str | None = None,
    *,
    alpha: float = 0.05,
    method: Literal["percentile", "bca"] = "percentile",
    ax: Axes | None = None,
) -> Figure:
    """A histogram of each parameter's replicates, with the estimate and its interval.

    On your own `ax` there is room for one: `parameter`, by default the last.

    Parameters
    ----------
    replicates : BootstrapResults
    parameter : str, optional
        The one to show.
    alpha, method
        As in `BootstrapResults.conf_int`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("cgd")
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
    >>> figure = nm.plots.bootstrap(results.bootstrap(99, rng=0), "shape")
    """
    if not isinstance(replicates, BootstrapResults):
        raise TypeError(f"This plot takes what results.bootstrap() returns, not {type(replicates).__name__}.")
    names = list(replicates.params.columns)
    bounds = replicates.conf_int(alpha, method)
    if parameter is not None:
        one_of("parameter", parameter, names)
    alone = parameter is not None or ax is not None
    names, panels = ([parameter or names[-1]], [style.axes(ax)]) if alone else (names, [])
    if not alone:
        columns = len(names) if len(names) <= 3 else 2 if len(names) == 4 else 3
        rows = -(-len(names) // columns)
        panels = list(style.sheet(rows, columns, (max(3.2 * columns, 5), 2.6 * rows + 0.4))[1])
        for spare in panels[len(names) :]:
            spare.remove()
    figure: Any = None
    for name, axes in zip(names, panels):
        axes.hist(replicates.params[name], bins=30, color=style.colour(5))
        lines = [axes.axvline(replicates.estimate[name], color="black", label="estimate")]
        label = f"{percent(alpha)} {'BCa' if method == 'bca' else method} interval"
        lines += [
            axes.axvline(bound, color=style.colour(1), linestyle="--", label=label)
            for bound in bounds.loc[name]
        ]
        axes.locator_params(axis="x", nbins=5)
        axes.locator_params(axis="y", integer=True)
        figure = style.finish(axes, name, "replicates", lines[:2] if alone else [])
    if not alone:
        figure.legend(handles=lines[:2], loc="outside upper left", ncols=2, frameon=False, fontsize="small")
    return figure
