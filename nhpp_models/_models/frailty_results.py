"""What the results say of each system and each cluster: residuals and frailties."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._estimation.likelihood.cluster_frailties import ClusterFrailties
from .._util.attribute import attribute
from .._util.common import Array, number
from .._util.hypothesis import HypothesisTest
from .parameters import Estimates


class SystemResults(Estimates):
    def _by_id(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.model._records.ids, name=name, copy=True)

    @attribute
    def fittedvalues(self) -> pd.Series:
        """Each system's expected failures while it was watched, at average frailty."""
        return self._by_id(self._fit.mu, "expected")

    @attribute
    def resid_response(self) -> pd.Series:
        """Failures less `fittedvalues`."""
        return self._by_id(self._fit.fleet.failures - self._fit.mu, "resid_response")

    @attribute
    def resid_pearson(self) -> pd.Series:
        """(n - mu) / sqrt(mu + v mu**2), by id. With clusters, v is the variance of both frailties'
        product."""
        fit = self._fit
        return self._by_id(
            (fit.fleet.failures - fit.mu) / np.sqrt(fit.mu + fit.combined_variance * fit.mu**2),
            "resid_pearson",
        )

    @attribute
    def resid_martingale(self) -> pd.Series:
        """Failures less the system's own cumulative intensity, with its shrunk frailty: n - z mu."""
        fit = self._fit
        return self._by_id(fit.fleet.failures - fit.frailties.combined * fit.mu, "resid_martingale")

    @attribute
    def frailties(self) -> pd.Series:
        """By id: raw for the moment estimator, shrunk for the others, and 1 in the classical model."""
        fit = self._fit
        return self._by_id(
            fit.raw_frailties if fit.estimator.raw_frailties else fit.frailties.mean, "frailty"
        )

    def frailty_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each system's `failures`, `expected` failures, and `raw` and `shrunk` frailty with an interval.

        Raw is failures over expected, leaving out a failure that ended observation. Shrunk is the mean of
        the frailty given the system's failures, under the model's law. The moment and efficient
        estimators have no law, and take gamma's. The interval takes the parameters as known.

        With `clusters`, the shrunk frailty is the system's own, beside that of its `cluster`, and
        `combined` is the mean of their product.
        """
        fit, records = self._fit, self.model._records
        lower, upper = fit.frailties.interval(alpha).T
        columns = {
            "failures": fit.fleet.failures.astype(np.int64),
            "expected": fit.mu,
            "raw": fit.raw_frailties,
            "shrunk": fit.frailties.mean,
            "ci_lower": lower,
            "ci_upper": upper,
        }
        if records.cluster_ids is not None:
            columns.update(cluster=records.cluster_ids[fit.fleet.cluster], combined=fit.frailties.combined)
        return pd.DataFrame(columns, records.ids)

    def prob_frailty_above(self, value: float) -> pd.Series:
        """By id, the chance that the system's frailty is above `value`, under the law of `frailty_table`."""
        self._require_variance(0)
        return self._by_id(self._fit.frailties.chance_above(number("value", value, least=0)), "probability")

    @attribute
    def frailty_distribution(self) -> Any:
        """The fitted law of the systems' frailty, as a frozen scipy distribution.

        With ``estimator="npmle"`` it is a DataFrame of each `frailty` and its `probability`.
        """
        self._require_variance(0)
        return self._fit.estimator.distribution(self._fit.solution)

    def cluster_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each cluster's `systems`, `failures`, `expected` failures, and `raw` and `shrunk` frailty with an
        interval, which takes the parameters as known."""
        self._require_variance(1)
        found = self._fit.frailties
        assert isinstance(found, ClusterFrailties)
        failures, expected = (np.bincount(found.cluster, values) for values in (found.n, found.mu))
        lower, upper = found.cluster_interval(alpha).T
        columns = {
            "systems": np.bincount(found.cluster),
            "failures": failures.astype(np.int64),
            "expected": expected,
            "raw": failures / expected,
            "shrunk": found.cluster_mean,
            "ci_lower": lower,
            "ci_upper": upper,
        }
        return pd.DataFrame(columns, self.model._records.cluster_ids)

    @attribute
    def cluster_frailties(self) -> pd.DataFrame:
        """`cluster_table`, with 95% intervals."""
        return self.cluster_table()

    def test_clusters(self) -> HypothesisTest:
        """Test whether the clusters differ by more than their systems explain, by the likelihood ratio."""
        self._require_variance(1)
        return self._variance_test(1)

    def _require_variance(self, level: int) -> None:
        if len(self._fit.estimator.variances) <= level:
            lacks = (
                "The classical model has no frailty. Use a frailty model.",
                "The model has no clusters. "
                "Build GammaFrailtyPLP, FrailtyPLP or their NHPP forms with clusters=.",
            )
            raise ValueError(lacks[level])
