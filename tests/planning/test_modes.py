"""Failure modes: each fit is the ordinary one, none is dropped, and the forecast adds up."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import LOG, assert_same_fit, fit, plain_fleet, raises_kind, start_stop, unwarned, warns_kind

import nhpp_models as nm

X = np.linspace(-1, 1, 80)


def two_modes(seed=0):
    """Wear speeds up and costs 900. Teething slows down and costs 100."""
    wear = plain_fleet(seed, 80, shape=2, variance=0, a=0.2, end=4, x=X).assign(mode="wear", cost=900.0)
    teething = plain_fleet(seed + 1000, 80, shape=0.7, variance=0, end=4, x=X, slope=0)
    teething = teething.query("event == 1").assign(mode="teething", cost=100.0)
    log = pd.concat([wear, teething]).sort_values(["id", "t"], ignore_index=True)
    return log.assign(mode=log["mode"].where(log["event"] == 1))


@pytest.mark.parametrize("kind", ["classical", "gamma", "moment", "efficient"])
def test_each_fit_is_the_ordinary_fit_of_that_mode(kind):
    log = two_modes()
    with unwarned():
        modes = fit(kind, "t ~ x", log, {"cov_type": "HC0"}, **LOG).by_mode("mode")
        for mode, results in modes.fits.items():
            alone = fit(kind, "t ~ x", log[log["mode"].isin([mode, np.nan])], {"cov_type": "HC0"}, **LOG)
            assert_same_fit(results, alone, 1e-6)
            row = modes.table.loc[mode]
            assert row["rate_ratio[x]"] == pytest.approx(np.exp(alone.params["x"]))
            assert (row["failures"], row["shape"]) == pytest.approx((alone.n_failures, alone.params["shape"]))
    assert modes.table["shape"].to_dict() == pytest.approx({"wear": 2, "teething": 0.7}, rel=0.15)


def test_a_mode_ends_by_time_where_another_stopped_the_record():
    log = two_modes().query("event == 1").drop(columns="event")
    modes = fit("classical", "t ~ 1", log, groups="id", truncation="failure").by_mode("mode")
    stopped = {mode: results.model._facts.stopped for mode, results in modes.fits.items()}
    assert stopped == log.groupby("id")["mode"].last().value_counts().to_dict()
    assert modes.fits["wear"].forecast(1, cost="cost", rng=0).cost["expected"] > 0


def test_the_forecast_adds_up_in_counts_and_money():
    results = fit("classical", "t ~ x", start_stop(two_modes()), entry="start", **LOG)
    modes = pickle.loads(pickle.dumps(results.by_mode("mode")))
    options = dict(periods=2, cost="cost", calibrate=False, rng=0)
    forecast, whole = modes.forecast(1, **options), results.forecast(1, **options)
    pd.testing.assert_series_equal(forecast.fleet, whole.fleet)
    groups = forecast.by_group
    assert groups[["expected", "cost"]].sum().tolist() == pytest.approx(
        [whole.fleet.iloc[0], whole.cost.iloc[0]]
    )
    # Wear had 55% of the past failures, and will have far more of those to come.
    wear, teething = 0.2 * 9 * np.exp(X / 2).sum(), 80 * (5**0.7 - 4**0.7)
    assert groups.loc["wear", "expected"] / whole.fleet.iloc[0] == pytest.approx(
        wear / (wear + teething), abs=0.04
    )
    each = groups["cost"] / groups["expected"]
    assert each["wear"] / each["teething"] == pytest.approx(9, rel=0.01)
    with raises_kind("conflicting_options"):
        modes.forecast(1, by="x")


def test_a_rare_modes_bounds_allow_for_its_unknown_share():
    log = plain_fleet(0, 100, shape=1, variance=0, a=4, end=4, slope=0)
    log["mode"] = np.where(log["event"].cumsum() % 100 == 0, "rare", "common")
    modes = fit("classical", "t ~ 1", log, baseline="homogeneous", **LOG).by_mode("mode")
    split, alone = (each.forecast(8, calibrate=False, rng=0) for each in (modes, modes.fits["rare"]))
    np.testing.assert_allclose(split.by_group.loc["rare"], alone.fleet, atol=3)


def test_rare_blank_and_unfit_modes_keep_their_failures():
    log = two_modes().assign(left=lambda log: log["x"] < 0)
    failures = log.index[log["event"] == 1]
    log.loc[failures[:20], "mode"] = "left only"
    log.loc[failures[25::40], "mode"] = [f"odd {i % 3}" for i in range(len(failures[25::40]))]
    log.loc[failures[-2:], "mode"] = [" ", None]
    with warns_kind("blank_modes", "pooled_modes", "mode_not_fitted") as findings:
        modes = fit("classical", "t ~ left", log, **LOG).by_mode("mode")
    assert sorted(findings["pooled_modes"].subjects["modes"]) == ["odd 0", "odd 1", "odd 2", "unknown"]
    assert findings["mode_not_fitted"].subjects == {"modes": ["left only"]}
    assert modes.table["failures"].sum() == len(failures) and set(modes.fits) == {"wear", "teething", "other"}
    forecast = modes.forecast(1, calibrate=False, rng=0)
    assert forecast.by_group["expected"].sum() == pytest.approx(forecast.fleet["expected"])
    left_only = forecast.by_group.loc["left only", "expected"]
    assert left_only == pytest.approx(forecast.fleet["expected"] * 20 / len(failures))
    assert "odd 2" in str(modes)


def test_what_cannot_be_split_is_refused():
    log = two_modes()
    for column in ("event", "t"):
        with raises_kind("unusable_modes"):
            fit("classical", "t ~ 1", log, **LOG).by_mode(column)
    with warns_kind("mode_of_systems"), unwarned():
        fit("classical", "t ~ 1", log.assign(make=log["id"] % 2), **LOG).by_mode("make")
    with unwarned(), raises_kind("modes_share_repairs"):
        nm.ClassicalPLP.from_formula("t ~ 1", log, repair="renewal", **LOG).fit().by_mode("mode")
