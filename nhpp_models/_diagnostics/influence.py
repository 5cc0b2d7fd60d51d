"""How much each system moves the estimates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._inference.sandwich import Units
from .._storage import Stored
from .._util.display import Displayed

if TYPE_CHECKING:
    from .._models.results import NHPPResults


@dataclass(frozen=True, eq=False, repr=False)
class Influence(Stored, Displayed, stored_as="Influence"):
    """How much each system moves the estimates, to first order.

    Attributes
    ----------
    dfbeta, dfbetas : DataFrame
        By id: the estimates with the system less those without it, plain and in standard errors.
    leverage, cooks_distance : Series

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("cgd")
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
    >>> print(results.get_influence().dfbetas["shape"].abs().max().round(1))
    0.5
    """

    dfbeta: pd.DataFrame
    dfbetas: pd.DataFrame
    leverage: pd.Series
    cooks_distance: pd.Series

    def summary_frame(self) -> pd.DataFrame:
        """All the measures in one table, with the labels that statsmodels gives them.

        Returns
        -------
        DataFrame
            By id: `dfbetas` as ``dfb_`` and each parameter's name, `cooks_d` and the leverage `hat_diag`.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> print(results.get_influence().summary_frame()["cooks_d"].idxmax())
        2
        """
        return self.dfbetas.add_prefix("dfb_").assign(cooks_d=self.cooks_distance, hat_diag=self.leverage)

    def _display(self) -> list[str | pd.DataFrame]:
        table = self.summary_frame().nlargest(5, "cooks_d").round(3)
        return ["The most influential systems (all are in .summary_frame()):", table]


def influence_of(results: NHPPResults) -> Influence:
    fit = results._checked_fit
    records = results.model._records
    Units.of(fit).require_two("Influence")
    ids = records.ids if records.cluster_ids is None else records.cluster_ids
    leverage = pd.Series(fit.linearisation.leverage[0], ids, name="leverage", copy=True)
    working = fit.linearisation.influence[0] / (1 - leverage).where(leverage < 1 - 1e-8).to_numpy()
    dfbeta = pd.DataFrame((fit.jacobian @ working).T, ids, results.params.index)
    mean = fit.layout.mean
    cooks = (np.linalg.pinv(fit.working_cov[mean, mean]) @ working[mean] * working[mean]).mean(axis=0)
    return Influence(dfbeta, dfbeta / results.bse, leverage, pd.Series(cooks, ids, name="cooks_d"))
