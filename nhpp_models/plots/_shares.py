"""The picture that goes with `test_fit`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._diagnostics.given_counts import shares as failure_shares
from .._diagnostics.goodness_of_fit.baseline_form import shares_test
from .._util.common import DataError, check_alpha
from .._util.display import format_p, percent
from . import _style as style
from ._repair import gap_check

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._models.results import NHPPResults

_MOST_POINTS = 1000


def shares(results: NHPPResults, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
    """Whether failures come earlier or later in their systems' records than the baseline says.

    Each system's record runs from 0 to 100% of the failures that the baseline expects of it. The curve is
    the share of all failures that had come by each point, less the share expected. It rises where there are
    too many failures and falls where there are too few, whatever the frailty.

    The band reaches as far as a curve of this form can go before `test_fit` rejects the baseline, so the
    curve leaves it just when the p-value is below `alpha`. That p-value is the one of `test_fit(rng=0)`.

    With `repair` or `maintenance`, it shows the rescaled gaps that their test looks at.

    Parameters
    ----------
    results : NHPPResults
    alpha : float
        The level of the test.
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
    >>> figure = nm.plots.shares(results)
    """
    check_alpha(alpha)
    fit = results._fit
    test = None
    if fit.fleet.rejuvenates:
        return gap_check(results._checked_fit, alpha, ax)
    fit.fleet.require_ages("The plot of shares")
    try:
        test = shares_test(fit, None, np.random.default_rng(0))
        share = np.sort(test.shares)
    except DataError:
        share = np.sort(failure_shares(fit.workspace.kept_fleet, fit.baseline, fit.values, fit.window_mu))
    if not (size := len(share)):
        raise DataError("The plot of shares needs a failure that did not end its system's observation.")
    # The curve just before and just after each failure.
    gaps = 100 * ((np.arange(size)[:, None] + [0, 1]) / size - share[:, None])
    shown = np.linspace(0, size - 1, min(size, _MOST_POINTS)).round().astype(int)
    shown = np.union1d(shown, [np.abs(gaps).argmax() // 2])
    axes = style.axes(ax)
    curve = np.pad(gaps[shown].ravel(), 1)
    axes.plot(np.r_[0, 100 * share[shown].repeat(2), 100], curve, color=style.colour(0), label="failures")
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set_xlim(0, 100)
    answer = "The failures are too few to test it."
    if test is not None:
        limit = np.abs(curve).max() * np.sqrt(test.law.critical(alpha) / test.statistic)
        band = f"what chance allows ({percent(alpha)})"
        axes.axhspan(-limit, limit, color=style.GREY, alpha=0.15, linewidth=0, label=band)
        reach = 1.15 * max(limit, np.abs(curve).max())
        axes.set_ylim(-reach, reach)
        pvalue = f"= {format_p(test.pvalue)}".replace("= <", "< ")
        answer = (
            f"The test of fit {'rejects it' if test.pvalue < alpha else 'does not reject it'} (p {pvalue})."
        )
    style.finish(
        axes, "how far through each record (% of expected failures)", "surplus of failures so far (% of all)"
    )
    return style.title(axes, f"Does the trend have the right form?\n{answer}")
