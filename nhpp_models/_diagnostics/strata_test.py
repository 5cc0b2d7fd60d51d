"""The test that the strata share one baseline, apart from their intercepts."""

from __future__ import annotations

from typing import TYPE_CHECKING

from scipy import special

from .._estimation.fit import Fit, Workspace
from .._fleet import Fleet
from .._util.common import DataError
from .._util.findings import Finding, reported
from .._util.hypothesis import HypothesisTest
from ..baselines import Baseline
from ..baselines._knots import FailureAges, Knotted
from ..baselines._stratified import Stratified

if TYPE_CHECKING:
    from .._models.results import NHPPResults


def strata_test(results: NHPPResults) -> HypothesisTest:
    if not results.model.baseline._strata:
        raise ValueError("test_strata belongs to a model with strata=. Name the column when you build it.")
    return strata_test_if_any(results) or _ratio_test(results._checked_fit)


def strata_test_if_any(results: NHPPResults) -> HypothesisTest | None:
    """None where there is no such test. The answer is kept, so that it outlives the records."""

    def attempt() -> HypothesisTest | None:
        try:
            return _ratio_test(results._checked_fit)
        except DataError:
            return None

    return results._once("strata_test", attempt) if results.model.baseline._strata else None


def _ratio_test(fit: Fit) -> HypothesisTest:
    fleet = fit.fleet
    notes = []
    common = _common_baseline(fit.baseline, fleet)
    if not common.parameters:
        cause = "The strata have no shape to compare: all that they can share is a constant rate."
        raise reported(DataError, Finding("no_shape", cause, 'Use another baseline, such as "power_law".'))
    separate = Stratified._of(fleet.strata, [common] * len(fleet.strata))
    apart = fit if separate is fit.baseline else Fit.solve(Workspace(fleet, separate), fit.estimator)
    together = Fit.solve(Workspace(fleet, common), fit.estimator)
    if not (apart.converged and together.converged):
        cause = "test_strata needs the fits with one shape and with several, and one does not converge here."
        raise reported(DataError, Finding("not_converged", cause, "Try a simpler baseline."))
    if apart is not fit and issubclass(common, Knotted):
        notes.append(f"So that one model holds the other, both were fitted with {common._knots_text()}.")
    if fit.cov_type != "nonrobust":
        notes.append("The ratio does not use the robust covariance. wald_test on the shapes does.")
    ratio = max(2 * (apart.llf - together.llf), 0.0)
    df = len(separate.parameters) - len(common.parameters)
    return HypothesisTest(
        "Likelihood-ratio test of the strata",
        ratio,
        float(special.chdtrc(df, ratio)),
        "all strata have the same shape, and differ only in their intercepts",
        "the shape differs between strata",
        df=df,
        note=" ".join(notes),
    )


def _common_baseline(baseline: type[Baseline], fleet: Fleet) -> type[Baseline]:
    """With knots, it has those of the whole fleet that every stratum can support."""
    common = baseline._strata[0].baseline._refit(fleet)
    if not issubclass(common, Knotted):
        return common
    knots = list(common.knots)
    for systems in fleet.by_stratum.values():
        knots = common._usable(knots, FailureAges(systems))
    return common._with(knots, common._settings.boundary, common._settings.asked)
