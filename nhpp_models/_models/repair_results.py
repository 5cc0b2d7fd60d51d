"""What the results say of repairs and maintenance that take age off."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._diagnostics.goodness_of_fit.rescaled_gaps import Gaps
from .._diagnostics.repair_tests import edge_test
from .._reliability.maintenance import best_intervals
from .._util.attribute import attribute
from .._util.common import DataError, FitWarning, Seed, check_alpha, number, warn, whole_number
from .parameters import Estimates

# By effect and value: the row's name, and what a small p-value shows.
_NULLS = {
    ("q", 1): ("minimal", "repairs take some age off"),
    ("q", 0): ("renewal", "repairs leave some age"),
    ("q_maintenance", 1): ("no_effect", "maintenance takes some age off"),
    ("q_maintenance", 0): ("as_new", "maintenance leaves some age"),
}
_LARGEST_RATIO = 200


class Repairs(Estimates):
    def test_repair(self, rng: Seed = 0, *, nrep: int = 199) -> pd.DataFrame:
        """Test what repairs and maintenance do, by likelihood ratios.

        The rows are the null hypotheses: `minimal` (q = 1) and `renewal` (q = 0) and, with maintenance,
        `no_effect` (q_maintenance = 1) and `as_new` (q_maintenance = 0). The columns are the `statistic`,
        its `pvalue`, the number of `simulations` behind that, and the `finding` at the 5% level.

        The ratio is not chi-squared, so each p-value comes from fleets that are simulated under the null: at
        most `nrep`, and fewer once it is clearly large. A ratio above 25 needs none.
        """
        names, nrep = self.model._facts.effects, whole_number("nrep", nrep, 39)
        if not names:
            raise ValueError(
                "test_repair tests q and q_maintenance, and this model has neither. Fit it with "
                'repair="kijima1" or "kijima2", which have minimal repair and renewal as their two ends.'
            )
        fit, generator, rows = self._checked_fit, np.random.default_rng(rng), {}
        for (name, value), (row, finding) in _NULLS.items():
            if name in names:
                ratio = edge_test(fit, names.index(name), value, nrep, generator)
                rows[row] = (*ratio, finding if ratio.pvalue < 0.05 else f"{name} may be {value}")
        columns = ["statistic", "pvalue", "simulations", "finding"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def _require_virtual_ages(self, what: str, instead: str) -> None:
        if not self.model._facts.rejuvenates:
            raise ValueError(f"{what} belongs to a model with repair= or maintenance=. {instead}")

    @attribute
    def virtual_ages(self) -> pd.Series:
        """By id: how old each system behaves at the end of its records, after any work done at that age."""
        fit, ids = self._fit, self.model._records.ids
        stretches = fit.workspace.problem.stretches
        ages = fit.fleet.end if stretches is None else np.add(*stretches.at_the_end(fit.effects[None]))[0]
        return pd.Series(ages, ids, name="virtual_age")

    def rescaled_gaps(self) -> pd.DataFrame:
        """The residuals of a model with `repair` or `maintenance`: a row for each gap between failures.

        The index is the id. A gap runs from the age `start` to `stop`, where it ends in a failure (`event`
        is 1) or at the end of the records. `rescaled` is its length in expected failures, given all that
        the system had shown before. If the model holds, those are exponential with mean 1, and cut short
        where `event` is 0.
        """
        self._require_virtual_ages("rescaled_gaps", "Check this one with test_fit() and resid_pearson.")
        gaps = Gaps.of(self._checked_fit)
        columns = {"start": gaps.start, "stop": gaps.stop, "event": gaps.failed.astype(np.int64)}
        return pd.DataFrame({**columns, "rescaled": gaps.rescaled}, self.model._records.ids[gaps.system])

    def optimal_maintenance(
        self,
        cost_maintenance: float,
        cost_repair: float,
        *,
        q_maintenance: float | None = None,
        alpha: float = 0.05,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """The interval between maintenances that costs least in the long run, for each system.

        Each system keeps its frailty and its last covariates. The answer is simulated, and is good to a few
        percent; the cost changes far less than that.

        Parameters
        ----------
        cost_maintenance, cost_repair : float
            Of one maintenance, and of one failure with all that it entails.
        q_maintenance : float, optional
            The share of the virtual age that a maintenance keeps. By default it is the fitted one. Give it
            for a model without `maintenance`, or for other work: 0 is an overhaul to as good as new.
        alpha : float
        rng : int or Generator, optional

        Returns
        -------
        DataFrame
            By id: the `interval` with `ci_lower` and `ci_upper`, and `cost_rate`, the cost per unit of age at
            that interval. An interval of inf means that maintenance does not pay, and has no `cost_rate`.
        """
        check_alpha(alpha)
        fit, cost_repair = self._checked_fit, number("cost_repair", cost_repair, above=0)
        ratio = number("cost_maintenance", cost_maintenance, above=0) / cost_repair
        if ratio > _LARGEST_RATIO:
            raise ValueError(
                f"cost_maintenance is over {_LARGEST_RATIO} times cost_repair, so a cycle would hold too "
                "many failures to simulate. Check the order and the currency of the two costs."
            )
        if q_maintenance is not None:
            q_maintenance = number("q_maintenance", q_maintenance, least=0, most=1)
        elif "q_maintenance" not in self.model._facts.effects:
            raise DataError(
                "The model has not seen any maintenance, so it does not know what one does. Fit it with "
                "maintenance=, or state the effect: q_maintenance=0 makes a system as good as new."
            )
        elif why := self._untold.get("q_maintenance"):
            warn(f"These intervals rest on q_maintenance, which the data cannot tell: {why}.", FitWarning)
        found = best_intervals(fit, ratio, q_maintenance, alpha, np.random.default_rng(rng))
        columns = ["interval", "ci_lower", "ci_upper", "cost_rate"]
        return pd.DataFrame(found * [1, 1, 1, cost_repair], self.model._records.ids, columns)
