"""Pictures of frailties: each system's, and their distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._diagnostics.frailty_tables import require_variance
from .._estimation import ESTIMATORS
from .._estimation.fit import Fit
from .._models.compare import named_fits
from .._util.common import DataError, listing, one_of, whole_number
from .._util.display import number_text, percent
from ..frailties._discrete import Discrete
from . import _style as style
from ._crowding import visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_EVENLY_RANKED = 1000


def frailties(
    results: Any,
    *,
    kind: Literal["shrunk", "raw"] | None = None,
    top: int | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Figure:
    """The systems' frailties in rank order, for one fit or several (Slimacek and Lindqvist's figure 5).

    The first fit sets the order. Each fit shows its own `frailties` unless `kind` says which, and the
    intervals are those of the first fit that shows shrunk ones (or else of the first). `top` keeps only
    that many of the worst systems. Over 1,000 systems are ranked from the worst, on a log scale, so that
    the worst few can be told apart.

    Parameters
    ----------
    results : NHPPResults, list or dict
        One fit or several. The keys of a dict name them in the legend.
    kind : {"shrunk", "raw"}, optional
    top : int, optional
    alpha : float
        0.05 gives 95% intervals.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure

    References
    ----------
    Slimacek, V. and Lindqvist, B. H. (2017). Nonhomogeneous Poisson process with nonparametric frailty
    and covariates. Reliability Engineering & System Safety 167, 75-83.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("cgd")
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
    >>> figure = nm.plots.frailties(results, top=20)
    """
    if kind is not None:
        one_of("kind", kind, ["shrunk", "raw"])
    fits = named_fits(results)
    kinds = {
        name: kind or ("raw" if fit._fit.estimator.raw_frailties else "shrunk") for name, fit in fits.items()
    }
    tables = {name: fit.frailty_table(alpha) for name, fit in fits.items()}
    lead = next(iter(fits))
    if not any(fit._fit.estimator.variances for fit in fits.values()) and kind != "raw":
        raise DataError(
            "The classical model has no frailties. Use a frailty model, "
            'or kind="raw" for failures over expected.'
        )
    if other := [name for name, table in tables.items() if not table.index.equals(tables[lead].index)]:
        raise DataError(f"The fits {lead!r} and {listing(other)} are not of the same systems.")
    ids = tables[lead].sort_values([kinds[lead], "shrunk"], kind="stable").index
    ids = ids if top is None else ids[-whole_number("top", top) :]
    crowded = len(ids) > _MOST_EVENLY_RANKED
    axes = style.axes(ax)
    rank = np.arange(len(ids), 0, -1) if crowded else np.arange(1, len(ids) + 1)
    for i, (name, table) in enumerate(tables.items()):
        look = {
            **style.dots(len(ids)),
            "marker": style.marker(i),
            "color": style.colour(i),
            "zorder": 4 - 0.1 * i,
        }
        if crowded and not i:
            look["markersize"] = 4
        axes.plot(rank, table.loc[ids, kinds[name]], label=f"{name}, {kinds[name]}", **look)
    with_frailty = [name for name, fit in fits.items() if fit._fit.estimator.variances]
    if with_frailty:
        name = next((name for name in with_frailty if kinds[name] == "shrunk"), with_frailty[0])
        bounds = tables[name].loc[ids, ["ci_lower", "ci_upper"]].to_numpy()[::-1]
        rows = visible(np.log(np.arange(1, len(ids) + 1)), *bounds.T)[::-1]
        alone = list(kinds.values()) == ["shrunk"]
        axes.vlines(
            rank[::-1][rows],
            *bounds[rows].T,
            color="#CCCCCC" if crowded else "#BBBBBB",
            linewidth=1 if crowded else float(np.clip(250 / len(ids), 0.6, 1.5)),
            label=f"{percent(alpha)} interval" + ("" if alone else f" ({name}, shrunk)"),
            zorder=1,
            rasterized=crowded,
        )
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    if axes.get_ylim()[1] > 30:
        # A few raw frailties in the hundreds would flatten all others.
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(bottom=-0.05)
    which_shown = (
        f" (the worst {len(ids):,} of {len(tables[lead]):,})" if len(ids) < len(tables[lead]) else ""
    )
    if not crowded and style.name_ranks(axes, ids):
        across = f"{ids.name}, ranked by frailty"
    else:
        across = f"rank of {ids.name} by frailty"
        if crowded:
            across += ", from the worst"
            axes.set(xscale="log", xlim=(1.3 * len(ids), 0.75))
            style.plain_log(axes.xaxis)
        style.name_point(axes, f"{ids.name} {ids[-1]}", rank[-1], tables[lead].loc[ids[-1], kinds[lead]])
    return style.finish(
        axes, across + which_shown, "frailty (1 is average)" if with_frailty else "failures / expected"
    )


def frailty_distribution(results: Any, *, ax: Axes | None = None) -> Figure:
    """The fitted distribution of the frailty, as the share of systems at or below each value.

    `results` is one fit or several. An NPMLE on its own is set beside the gamma and lognormal fits of the
    same records. The legend gives each one's AIC, of which a lower one is better.

    Parameters
    ----------
    results : NHPPResults, list or dict
        One fit or several. The keys of a dict name them in the legend.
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
    >>> figure = nm.plots.frailty_distribution(results)
    """
    fits = {}
    for name, fitted in named_fits(results).items():
        require_variance(fitted, 0)
        fits[name] = fitted._checked_fit
    if not fits:
        raise ValueError("This plot needs at least one result.")
    lead = next(iter(fits.values()))
    if len(fits) == 1 and isinstance(lead.law, Discrete):
        others = {name: Fit.solve(lead.workspace, ESTIMATORS[name]()) for name in ("gamma", "lognormal")}
        fits.update({name: fit for name, fit in others.items() if fit.converged})
    laws = {name: fit.estimator.distribution(fit.solution) for name, fit in fits.items()}
    top = 1.1 * max(
        law["frailty"].max() if isinstance(law, pd.DataFrame) else max(law.ppf(0.99), 1.5)
        for law in laws.values()
    )
    axes = style.axes(ax)
    z = top * np.linspace(0, 1, 600) ** 2
    for i, (name, law) in enumerate(laws.items()):
        look = {"color": style.colour(i), "label": f"{name}, AIC {number_text(fits[name].aic, 1)}"}
        if isinstance(law, pd.DataFrame):
            share = law["probability"].cumsum()
            axes.step([0, *law["frailty"], top], [0, *share, 1], where="post", linewidth=2, **look)
            axes.plot(law["frailty"], share, "o", color=style.colour(i), markersize=5, clip_on=False)
        else:
            axes.plot(z, law.cdf(z), linestyle=style.dashes(i - 1) if i else "-", **look)
    if top > 12:
        # A tiny mass far out would flatten the rest.
        axes.set_xscale("symlog", linthresh=2, linscale=2)
        axes.set_xticks([t for t in (0, 0.5, 1, 2, 5, 10, 20, 50, *10.0 ** np.arange(2, 7)) if t <= top])
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(-0.03 * min(top, 4), top), ylim=(0, 1.02))
    return style.finish(axes, "frailty (1 is average)", "share of systems at or below it")
