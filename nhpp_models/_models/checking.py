"""The results' tests of whether the model fits."""

from __future__ import annotations

import numpy as np

from .._diagnostics.goodness_of_fit import baseline_form
from .._diagnostics.goodness_of_fit.rescaled_gaps import GapCheck
from .._util.common import Seed
from .._util.hypothesis import HypothesisTest
from .parameters import Estimates


class Checks(Estimates):
    def test_fit(self, rng: Seed = None, *, nrep: int | None = None) -> HypothesisTest:
        """Test whether the baseline has the right form. A small p-value says that it has not.

        The baseline is refitted given each system's number of failures, so the test holds whatever the
        frailty, and is the same for all the models. Ages at failure get the Cramér-von Mises test, which
        allows for ages that were rounded. Counts by period get Pearson's chi-squared test, with periods
        pooled where they expect too few failures. The result's note says how the p-value was found.
        With `repair` or `maintenance`, the test is of the whole model, from its `rescaled_gaps`.

        Parameters
        ----------
        rng : int or Generator, optional
        nrep : int, optional
            Find the p-value from so many simulated fleets. By default there are 999 of them for fewer than
            1,000 ages at failure, and otherwise the statistic's large-sample law gives the p-value.
        """
        if self.model._facts.rejuvenates:
            return GapCheck.of(self._checked_fit, nrep, np.random.default_rng(rng)).test
        return baseline_form.fit_test(self._fit, nrep, rng)

    def test_common_shape(self) -> HypothesisTest:
        """Crow's test that all systems have one power-law shape. It holds whatever the frailty."""
        self._fit.fleet.require_minimal("test_common_shape", "Use test_fit.")
        return baseline_form.common_shape_test(self._fit)
