"""The bootstrap as users see it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._estimation.fit import Fit
from .._storage import Stored
from .._util.common import (
    Array,
    DataError,
    FitWarning,
    Seed,
    checked_nrep,
    listing,
    one_of,
    warn,
)
from .._util.display import Displayed, count_text, figure
from .._util.findings import Finding
from .._util.tables import Report, Table, bound_headers
from . import bootstrap
from .sandwich import Units

if TYPE_CHECKING:
    from .._models.model import NHPPModel


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResults(Stored, Displayed, stored_as="BootstrapResults"):
    """The replicates of a bootstrap.

    Attributes
    ----------
    params : DataFrame
        One row for each replicate whose refit succeeded.
    estimate : Series
        The estimates from the data themselves.
    n_failed : int
        Replicates with no estimate, such as those that drew no system of some level.

    References
    ----------
    Efron, B. (1987). Better bootstrap confidence intervals. Journal of the American Statistical
    Association 82, 171-185.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("cgd")
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
    >>> replicates = results.bootstrap(199, rng=0)
    >>> replicates.params.shape
    (199, 4)
    """

    params: pd.DataFrame
    estimate: pd.Series
    n_failed: int
    _scheme: str = field(repr=False)
    _acceleration: Array = field(repr=False)

    @property
    def _description(self) -> str:
        failed = f" Another {self.n_failed:,} had no estimate and are left out." if self.n_failed else ""
        return f"{len(self.params):,} bootstrap replicates ({self._scheme}).{failed}"

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of the replicates."""
        return self.params.std()

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the replicates.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> replicates = results.bootstrap(199, rng=0)
        >>> replicates.cov_params().shape
        (4, 4)
        """
        return self.params.cov()

    def conf_int(
        self, alpha: float = 0.05, method: Literal["percentile", "bca"] = "percentile"
    ) -> pd.DataFrame:
        """Percentile intervals, or Efron's bias-corrected and accelerated ones. Columns 0 and 1.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        method : {"percentile", "bca"}
            "bca" corrects for bias and skewness, and needs more replicates.

        Returns
        -------
        DataFrame
            A row a parameter.

        References
        ----------
        Efron, B. (1987). Better bootstrap confidence intervals. Journal of the American Statistical
        Association 82, 171-185.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> replicates = results.bootstrap(199, rng=0)
        >>> print(replicates.conf_int().loc["treat[T.rIFN-g]", 1] < 0)
        True
        """
        one_of("method", method, ["percentile", "bca"])
        acceleration = self._acceleration if method == "bca" else None
        bounds = bootstrap.interval(self.params.to_numpy(), self.estimate.to_numpy(), acceleration, alpha)
        return pd.DataFrame(bounds, index=self.estimate.index)

    def summary(self, alpha: float = 0.05, method: Literal["percentile", "bca"] = "percentile") -> Summary:
        """The estimates with their bootstrap bias, errors and intervals.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.

        Returns
        -------
        statsmodels.iolib.summary.Summary

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> replicates = results.bootstrap(199, rng=0)
        >>> latex = replicates.summary().as_latex()
        """
        cells, note = self._cells(alpha, method)
        table = Table(cells.to_numpy().tolist(), list(cells.columns), list(cells.index), "Bootstrap Results")
        return Report([table], [note])

    def _cells(self, alpha: float, method: Literal["percentile", "bca"]) -> tuple[pd.DataFrame, str]:
        parts = [self.estimate, self.params.mean() - self.estimate, self.bse, self.conf_int(alpha, method)]
        headers = ["estimate", "bias", "std err", *bound_headers(alpha)]
        cells = pd.concat(parts, axis=1).map(figure).set_axis(headers, axis=1)
        return cells, f"{'BCa' if method == 'bca' else 'Percentile'} intervals from {self._description}"

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Bootstrap Results", *self._cells(0.05, "percentile")]


def run_bootstrap(
    model: NHPPModel,
    fit: Fit,
    nrep: int = 999,
    *,
    method: str = "systems",
    clusters: Any = None,
    rng: Seed = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    doubts: tuple[Finding, ...] = (),
) -> BootstrapResults:
    """`doubts` join the one warning that a bootstrap gives."""
    nrep = checked_nrep(nrep, 2)
    one_of("method", method, ["systems", "parametric"])
    units = units_of(model, fit, clusters)
    scheme = "simulated from the fit"
    if method == "systems":
        units.require_two("This bootstrap")
        scheme = f"resampling {units}"
    elif clusters is not None:
        raise ValueError(
            'The parametric bootstrap simulates from the model, and takes no clusters=. Use method="systems".'
        )
    draws = bootstrap.replicates(fit, nrep, method == "parametric", units.cluster, rng, n_jobs, progress)
    params = pd.DataFrame(draws, columns=model.exog_names).rename_axis("replicate")[
        np.isfinite(draws).all(axis=1)
    ]
    failed = nrep - len(params)
    if edges := [name for name, value in zip(model._facts.effects, fit.effects) if value in (0, 1)]:
        on_boundary = (
            f"The estimate of {' and '.join(edges)} is on its boundary, where the bootstrap's errors and "
            "intervals are too small."
        )
        advice = "For that, go by the fit's own conf_int()."
        doubts += (Finding("bootstrap_on_boundary", on_boundary, advice, {"parameters": edges}),)
    cause = "Most often a level was not drawn or had no failure, or too few failures were drawn."
    if len(params) < 2:
        raise DataError(
            f"{failed:,} of {nrep:,} bootstrap replicates have no estimate. {cause} Simplify the model."
        )
    if failed:
        lost = f"{failed:,} of {nrep:,} bootstrap replicates have no estimate and are left out. {cause}"
        doubts = (Finding("lost_replicates", lost, subjects={"count": failed}), *doubts)
    if doubts:
        warn(doubts[0].followed_by(*doubts[1:]), ConvergenceWarning if failed else FitWarning)
    acceleration = bootstrap.acceleration((fit.jacobian @ units.influence(fit)).T)
    return BootstrapResults(
        params, pd.Series(fit.params, model.exog_names, copy=True), failed, scheme, acceleration
    )


def units_of(model: NHPPModel, fit: Fit, clusters: Any) -> Units:
    return Units.of(fit, None if clusters is None else model._records.clusters(clusters, "clusters="))


def doubts_of_units(model: NHPPModel, fit: Fit, units: Units) -> tuple[Finding, ...]:
    """A unit that all but fixes a coefficient has no residual to show, so resampling misses its error."""
    behind = units.behind_coefficients(fit)
    few = behind < min(3.5, units.count / 2)
    if not few.any():
        return ()
    names = np.array(model._facts.names)[few].tolist()
    cause = (
        f"The estimate of {listing(names)} rests on about {count_text(behind.min())} of the {units}, so "
        f"errors from how {units.noun}s differ (robust or bootstrapped) are far too small for it."
    )
    advice = (
        'Merge rare levels, or use the default covariance or bootstrap(method="parametric") of a frailty '
        "model, with clusters= if the systems stand in clusters."
    )
    return (Finding("coefficient_of_few_units", cause, advice, {"parameters": names}),)
