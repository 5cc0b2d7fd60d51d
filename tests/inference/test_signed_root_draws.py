"""Bounds that follow the likelihood of a weakly known baseline."""

import numpy as np

import nhpp_models as nm


def test_a_spline_under_late_entry_has_tight_bounds_where_failures_are_many():
    """Cast iron was seldom watched young, so its first shape is barely known, unlike its rate at 45."""
    pipes, breaks = nm.datasets.load("water_mains"), nm.datasets.load("water_main_breaks")
    pipes = pipes[pipes["material"] == "cast iron"]
    dates = dict(date="date", in_service="installed", observed_from="1997-01-01", observed_until="2022-12-31")
    mains = nm.records.from_log(
        breaks[breaks["pipe"].isin(pipes["pipe"])], pipes, groups="pipe", unit="years", **dates
    )
    results = nm.GammaFrailtyNHPP.from_formula(
        "stop ~ 1", mains, exposure="length_m", baseline="spline"
    ).fit()
    rate = results.get_prediction(times=[45, 55], exposure=100, which="intensity").summary_frame()
    # With over a thousand failures, the bounds lie about 1.96 standard errors away.
    distance = np.log(rate[["ci_lower", "ci_upper"]].T / rate["predicted"]) / (rate["se"] / rate["predicted"])
    assert distance.abs().stack().between(1.7, 2.6).all(), distance
