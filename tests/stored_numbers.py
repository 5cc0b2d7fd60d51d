"""The numbers by which a stored sample is checked. A sample's JSON file holds what its release gave."""

import numpy as np
from helpers import unwarned

import nhpp_models as nm


@unwarned()
def numbers_of(stored):
    """Plain lists and text by name, for anything that the library pickles."""
    return {name: _plain(value) for name, value in _parts(stored).items()}


def _plain(value):
    return value if isinstance(value, str) else np.asarray(value, dtype=float).tolist()


def _parts(stored):
    if isinstance(getattr(stored, "_results", None), nm.NHPPResults):
        return _results(stored)
    if isinstance(stored, nm.AndersenGillResults):
        curve = stored.get_prediction(times=100).summary_frame()
        return {"conf_int": stored.conf_int(), "curve": curve, "proportional": stored.test_proportional()}
    if isinstance(stored, nm.MCF):
        return {"curve": stored.summary_frame(), "test": stored.test_difference().statistic}
    if isinstance(stored, nm.HypothesisTest):
        return {"name": stored.name, "values": [stored.statistic, stored.pvalue]}
    if isinstance(stored, nm.BootstrapResults):
        return {"params": stored.params, "bca": stored.conf_int(method="bca")}
    if isinstance(stored, nm.Forecast):
        columns = ["expected", "lower", "upper", "prob_none"]
        cost = {} if stored.cost is None else {"cost": stored.cost_by_period[columns[:3]]}
        return {"systems": stored.systems[columns], "fleet": stored.fleet, "alpha": stored.alpha, **cost}
    if isinstance(stored, nm.ReplacementPlan):
        return {"by_period": stored.by_period, "cost": stored.cost_avoided, "text": str(stored)}
    if isinstance(stored, nm.Modes):
        forecast = stored.forecast(30, calibrate=False, rng=0)
        return {"table": stored.table, "forecast": forecast.by_group["expected"]}
    if isinstance(stored, nm.Backtest):
        return {"table": stored.table, "scores": nm.compare([stored]), "text": str(stored)}
    if isinstance(stored, nm.Monitor):
        return {"systems": stored.systems.astype(float), "text": str(stored)}
    if isinstance(stored, nm.Growth):
        return {"table": stored.table, "notes": " ".join(stored.notes)}
    if isinstance(stored, nm.Prediction | nm.Influence):
        return {"frame": stored.summary_frame()}
    if hasattr(stored, "as_latex"):
        return {"text": stored.as_text(), "html": stored.as_html(), "latex": stored.as_latex()}
    return {"systems": stored.systems, "params": stored.fit().params}


def _results(results):
    parts = {
        "names": " ".join(results.params.index),
        "cov_type": results.cov_type,
        "params": results.params,
        "cov": results.cov_params(),
        "pvalues": results.pvalues,
        "conf_int": results.conf_int(),
        "baseline": results.baseline_params,
        "counts": [results.nobs, results.n_failures, results.df_resid_inference, results.llf],
    }
    if results.nobs == 1:
        return parts
    parts["frailty_test"] = results.test_frailty().statistic
    try:
        parts["frailties"] = results.frailty_table().drop(columns="cluster", errors="ignore")
    except ValueError:
        return parts
    if "q" in results.params:
        return {**parts, "virtual_ages": results.virtual_ages, "gaps": results.rescaled_gaps()}
    return {
        **parts,
        "predicted": results.predict(),
        "errors": results.get_prediction(times=100).se,
        "influence": results.get_influence().summary_frame(),
        "expected": results.forecast(30, calibrate=False, rng=0).systems["expected"],
    }
