"""Save samples of all that the library pickles, or check that saved ones give their numbers.

python tests/stored_samples.py write|read PATH

CI writes them in each of its environments and reads them in the other.
"""

import datetime as dt
import json
import pickle
import sys
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from stored_numbers import numbers_of

import nhpp_models as nm

CGD = dict(groups="patient", status="event", entry="start")


def with_every_kind_of_column(cgd):
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(cgd["stop"], "D")
    columns = {
        "text": cgd["treat"].astype("string").where(cgd["age"] > 5),
        "ordered": pd.cut(cgd["age"], [0, 8, 20, 99]),
        "nullable": cgd["age"].astype("Int16").where(cgd["age"] > 5),
        "narrow": (cgd["age"] / 3).astype("Float32"),
        "flag": (cgd["age"] > 9).astype("boolean"),
        "day": day,
        "zoned": day.dt.tz_localize("Europe/Oslo"),
        "offset": day.dt.tz_localize(dt.timezone(dt.timedelta(hours=-3))),
        "utc": day.dt.tz_localize("UTC"),
        "span": day - day.min(),
        "month": day.dt.to_period("M"),
        "year": day.dt.to_period("Y"),
        "date": day.dt.date,
        "time": day.dt.time,
        "band": pd.cut(cgd["age"], 3).astype("interval"),
        "price": [Decimal(int(age)) / 4 for age in cgd["age"]],
        "key": [UUID(int=int(patient)) for patient in cgd["patient"]],
        "mixed": [[1, "a", None, pd.NA, pd.NaT, (2, 3), np.float32(1)][i % 7] for i in range(len(cgd))],
        "sparse": pd.arrays.SparseArray(cgd["event"]),
    }
    table = cgd.assign(**columns)
    return table.set_index(["center", "zoned"], drop=False).rename_axis(["place", "when"])


def samples():
    cgd = nm.datasets.load("cgd")
    formula = "stop ~ treat + ordered + center(np.log(narrow))"
    gamma = nm.GammaFrailtyPLP.from_formula(formula, with_every_kind_of_column(cgd), **CGD).fit()
    free = nm.NonparametricFrailtyNHPP.from_formula("stop ~ treat", cgd, baseline="piecewise", knots=2, **CGD)
    spline = nm.FrailtyNHPP.from_formula("stop ~ treat", cgd, frailty="lognormal", baseline="spline", **CGD)
    nested = nm.GammaFrailtyPLP.from_formula("stop ~ treat", cgd, clusters="center", **CGD).fit()
    bare = nm.FrailtyPLP.from_formula("stop ~ treat", cgd, frailty="inverse_gaussian", **CGD).fit()
    bare.remove_data()
    register = pd.DataFrame(
        {"pump": list("abcd"), "new": "2015-01-01", "out": ["2019-01-01", None, None, None]}
    )
    dates = pd.date_range("2015-03-01", periods=16, freq="83D")
    log = pd.DataFrame({"pump": list("abbcbbdacbbdbbcb"), "on": dates})
    columns = dict(groups="pump", date="on", in_service="new", retired="out", unit="years")
    dated = nm.records.from_log(log, register, observed_until="2020-12-31", **columns)
    later = nm.records.from_log(log, register, observed_until="2021-06-30", **columns)
    pumps = nm.ClassicalPLP.from_formula("stop ~ 1", dated).fit()
    repairs = dict(repair="kijima2", q=0.5, maintain_every=2, q_maintenance=0.3)
    serviced = nm.simulate.fleet(nm.baselines.PowerLaw(shape=2), size=20, end=5, rng=0, **repairs)
    repaired = nm.GammaFrailtyPLP.from_formula(
        "stop ~ 1", serviced, repair="kijima2", maintenance="maintenance"
    )
    bare_repaired = repaired.fit()
    bare_repaired.remove_data()
    with_modes = nm.ClassicalPLP.from_formula("stop ~ 1", cgd.assign(odd=cgd.index % 2), **CGD)
    growing = nm.ClassicalPLP.from_formula("hours ~ 1", nm.datasets.load("growth_test"), truncation="failure")
    return {
        "repair": repaired.fit(),
        "repair, no data": bare_repaired,
        "unbiased": growing.fit(bias_correction=True),
        "growth": growing.fit().growth(target=60),
        "every column": gamma,
        "moment": free.fit(),
        "efficient": free.fit(estimator="efficient", cov_type="HC0"),
        "npmle": free.fit(estimator="npmle"),
        "counts": free.fit(slopes="counts", intercept="counts"),
        "spline": spline.fit(),
        "nested": nested,
        "strata": nm.GammaFrailtyNHPP.from_formula(
            "stop ~ age", cgd, strata="treat", baseline="piecewise", **CGD
        ).fit(),
        "no data": bare,
        "dated": pumps,
        "model": spline,
        "mcf": nm.mcf("stop ~ treat", cgd, **CGD),
        "ghosh-lin": nm.mcf("stop ~ treat", cgd, terminal=cgd["steroids"], **CGD),
        "cox": nm.AndersenGill.from_formula("stop ~ treat", cgd, strata="sex", **CGD).fit(),
        "cox, frailty": nm.AndersenGill.from_formula("stop ~ treat", cgd, frailty="gamma", **CGD).fit(),
        "bootstrap": gamma.bootstrap(9, rng=0),
        "forecast": nested.forecast(30, rng=0),
        "budget": pumps.forecast(2, periods=2, rng=0),
        "months": pumps.forecast("6 months", freq="month", rng=0),
        "priced": pumps.forecast("2021-12-31", freq="quarter", cost=900, discount=0.05, rng=0),
        "plan": gamma.replacement_plan(60, periods=2, budget=3, cost="age", rng=0),
        "modes": with_modes.fit().by_mode("odd"),
        "backtest": pumps.backtest(1, folds=3, rng=0),
        "monitor": pumps.monitor(later, freq="month", rng=0),
        "weak prediction": pumps.get_prediction(times=[1, 9]),
        "prediction": nested.get_prediction(),
        "influence": nested.get_influence(),
        "test": nested.test_clusters(),
        "summary": nested.summary(),
    }


def same_numbers(found, wanted):
    assert found.keys() == wanted.keys()
    if "frailties" in wanted and wanted["names"].endswith("frailty_var"):
        # Results that hold their records find the variance's interval by today's method: see upgrading.md.
        found, wanted = ({**each, "conf_int": each["conf_int"][:-1]} for each in (found, wanted))
    if any(row[4] == row[5] for row in wanted.get("frailties", [])):
        # So they do the intervals of no width that a variance of 0 once gave.
        found, wanted = (
            {**each, "frailties": [row[:4] for row in each["frailties"]]} for each in (found, wanted)
        )
    for name, value in wanted.items():
        if isinstance(value, str):
            assert found[name] == value, name
        else:
            assert_allclose(found[name], value, rtol=1e-6, atol=1e-10, err_msg=name)


if __name__ == "__main__":
    action, path = sys.argv[1], Path(sys.argv[2])
    if action == "write":
        made = samples()
        path.with_suffix(".pickle").write_bytes(pickle.dumps(made))
        path.with_suffix(".json").write_text(
            json.dumps({name: numbers_of(each) for name, each in made.items()})
        )
    else:
        loaded = pickle.loads(path.with_suffix(".pickle").read_bytes())
        for name, numbers in json.loads(path.with_suffix(".json").read_text()).items():
            same_numbers(numbers_of(loaded[name]), numbers)
        print(f"{len(loaded)} samples give their numbers.")
