import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import CGD, KINDS, LOG, VALVES, fit, log_of, per_system, plain_fleet
from numpy.testing import assert_allclose

import nhpp_models as nm
from nhpp_models import plots
from nhpp_models._util import units
from nhpp_models.plots._crowding import visible


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


@pytest.fixture
def fits(cgd):
    return {kind: fit(kind, "stop ~ treat + sex", cgd, **CGD) for kind in KINDS}


def line(figure, label):
    (found,) = [each for each in figure.axes[0].lines if each.get_label().startswith(label)]
    return np.asarray(found.get_xydata())


def band(figure):
    return figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]


def test_events(valves):
    figure = plots.events("days ~ 1", valves, **VALVES)
    axes, marks = figure.axes[0], line(figure, "failure")
    names = [int(label.get_text()) for label in axes.get_yticklabels()]
    failures = valves[valves["event"] == 1]
    assert sorted((names[int(y) - 1], x) for x, y in marks) == sorted(
        zip(failures["engine"], failures["days"])
    )
    assert [each[1, 0] for each in axes.collections[0].get_segments()] == valves.groupby("engine")[
        "days"
    ].max().tolist()
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("age (days)", "engine")
    assert "10 of 41" in plots.events("days ~ 1", valves, max_systems=10, **VALVES).axes[0].get_ylabel()


def test_mcf_with_fits_and_duane(valves):
    curve, results = nm.mcf("days ~ 1", valves, **VALVES), fit("gamma", "days ~ 1", valves, **VALVES)
    table, figure = curve.summary_frame(), plots.mcf(curve, [results])
    assert_allclose(line(figure, "observed")[1:-1].T, [table.index, table["mcf"]])
    assert np.isin(table[["ci_lower", "ci_upper"]], band(figure)).all()
    ages, fitted = line(figure, "gamma fit").T
    assert_allclose(fitted, results.predict(times=ages))
    figure = plots.duane("days ~ 1", valves, results, **VALVES)
    assert_allclose(line(figure, "observed")[:, 1], table.index / table["mcf"])
    ages, fitted = line(figure, "gamma fit").T
    assert_allclose(fitted, results.predict(times=ages, which="cumulative_mtbf"))
    assert figure.axes[0].get_xscale() == figure.axes[0].get_yscale() == "log"


def test_the_fitted_mcf_averages_over_the_systems_at_risk():
    log = log_of([[1, 2, 3], [4]], [4.5, 10], x=[1, 0])
    results = fit("classical", "t ~ x", log, baseline="homogeneous", **LOG)
    drawn = line(plots.mcf(nm.mcf("t ~ 1", log, **LOG), results), "classical")
    assert drawn[-1, 1] == pytest.approx(4.5 * (3 / 4.5 + 0.1) / 2 + 5.5 * 0.1)


def test_groups_and_their_difference(cgd, fits):
    curve = nm.mcf("stop ~ treat", cgd, **CGD)
    assert (
        line(plots.mcf(curve, fits), "treat: placebo")[-1, 1]
        == curve.summary_frame().loc["placebo", "mcf"].iloc[-1]
    )
    assert_allclose(
        line(plots.mcf_difference(curve), "treat: rIFN-g less placebo")[:, 1],
        curve.difference()["difference"],
    )


@pytest.mark.parametrize("which", ["intensity", "mtbf"])
def test_intensity(fits, which):
    row = {"treat": "placebo", "sex": "male"}
    figure = plots.intensity(fits["gamma"], row, which=which)
    ages, values = line(figure, "treat = placebo, sex = male").T
    table = fits["gamma"].get_prediction(row, ages, which=which).summary_frame()
    assert_allclose([*values, band(figure).max()], [*table["predicted"], table["ci_upper"].max()])


def test_frailties(fits):
    figure = plots.frailties([fits["moment"], fits["gamma"]])
    raw, shrunk = line(figure, "moment, raw")[:, 1], line(figure, "gamma, shrunk")[:, 1]
    assert (np.diff(raw) >= 0).all()
    assert sorted(zip(raw, shrunk)) == sorted(zip(fits["moment"].frailties, fits["gamma"].frailties))
    worst = plots.frailties(fits["gamma"], top=5).axes[0]
    table = fits["gamma"].frailty_table().nlargest(5, "shrunk")[::-1]
    assert_allclose(
        [each[:, 1] for each in worst.collections[0].get_segments()], table[["ci_lower", "ci_upper"]]
    )
    assert [label.get_text() for label in worst.get_xticklabels()] == list(table.index.astype(str))


def test_h_is_the_papers_function(fits):
    log = plain_fleet(0)
    results, systems = fit("moment", "t ~ x", log, **LOG), per_system(log)
    beta, h = plots.h_contours(results).axes[0].lines[0].get_xydata().T
    reach, tilt = systems["end"].to_numpy() ** results.params["shape"], np.exp(np.outer(beta, systems["x"]))
    assert_allclose(
        h,
        (systems["n"].to_numpy() / reach / tilt).mean(1) * tilt.mean(1) * reach.mean() / systems["n"].mean()
        - 1,
    )
    assert beta[h.argmin()] == pytest.approx(results.params["x"] / 2)
    figure = plots.h_contours(fits)
    for name, each in fits.items():
        assert_allclose(line(figure, name)[0], each.params[1:3])
    assert_allclose(line(figure, "minimum")[0], fits["moment"].params[1:3] / 2)
    with pytest.raises(nm.DataError, match="moment estimator"):
        plots.h_contours(fits["gamma"])


@pytest.mark.slow
def test_residuals_shares_and_the_sheet(valves):
    results = fit("gamma", "days ~ 1", valves, **VALVES)
    assert_allclose(line(plots.residuals(results), "engine").T, [results.fittedvalues, results.resid_pearson])
    share = (valves["days"] / valves.groupby("engine")["days"].transform("max"))[valves["event"] == 1]
    unbiased_shape = 47 / -np.log(share).sum()
    assert_allclose(line(plots.shares(results), "failures")[1:-1:2, 0], 100 * np.sort(share**unbiased_shape))
    sheet = results.plot_diagnostics()
    sheet.canvas.draw()
    assert len({axes.get_title("left") for axes in sheet.axes} - {""}) == len(sheet.axes) == 4
    assert_allclose(sheet.axes[3].lines[0].get_ydata(), np.sort(results.frailties))
    for axes in sheet.axes:
        assert not any(axes.get_legend().get_window_extent().overlaps(other.bbox) for other in sheet.axes)
        (title,) = [each for each in axes.findobj(plt.Text) if each.get_text() == axes.get_title("left")]
        assert not title.get_window_extent().overlaps(axes.get_legend().get_window_extent())


def test_forecast_and_bootstrap(fits):
    forecast = fits["gamma"].forecast(365, rng=0)
    figure, table = plots.forecast(forecast, top=8), forecast.systems.nlargest(8, "expected")[::-1]
    assert_allclose(line(figure, "expected")[:, 0], table["expected"])
    assert_allclose(
        [each[:, 0] for each in figure.axes[0].collections[0].get_segments()], table[["lower", "upper"]]
    )
    chances = [label.get_text() for label in figure.axes[0].child_axes[0].get_yticklabels()]
    assert chances == [f"{1 - none:.0%}" for none in table["prob_none"]]
    replicates = fits["gamma"].bootstrap(100, rng=0)
    assert [axes.get_xlabel() for axes in plots.bootstrap(replicates).axes] == list(
        fits["gamma"].params.index
    )
    own, axes = plt.subplots()
    assert plots.bootstrap(replicates, "shape", ax=axes) is own
    assert_allclose(
        [bar.get_height() for bar in axes.patches], np.histogram(replicates.params["shape"], 30)[0]
    )
    assert_allclose([each.get_xdata()[0] for each in axes.lines[1:]], replicates.conf_int().loc["shape"])


def test_users_text_is_not_typeset():
    log = log_of([[1, 2], [3]], 5, site=["$a^$", "b"])
    figure = plots.events("t ~ site", log, **LOG)
    figure.canvas.draw()
    assert figure.axes[0].get_legend().get_texts()[0].get_text() == r"site: \$a^\$"


@pytest.mark.parametrize(
    ("column", "known", "label", "rate"),
    [
        ("stop", None, "age", "unit of age"),
        ("time2", None, "age", "unit of age"),
        ("stop", "km", "age (km)", "km"),
        ("days", "passes", "age (passes)", "pass"),
        ("t", "ms", "age (ms)", "ms"),
        ("age_years", None, "age (years)", "year"),
        ("EngineHrs", None, "age (hours)", "hour"),
        ("Q('Age (days)')", None, "age (days)", "day"),
        *(
            (column, None, column, "unit of age")
            for column in ("odometer", "I(days / 365)", "thousand_km", "hours_x1000", "log_days", "km_days")
        ),
    ],
)
def test_a_unit_is_named_only_where_it_is_sure(column, known, label, rate):
    assert (units.age_label(column, known), units.one(units.unit_of(column, known))) == (label, rate)


@pytest.mark.parametrize(("unit", "age", "rate"), [(None, "age", "unit of age"), ("km", "age (km)", "km")])
def test_axes_name_the_unit(unit, age, rate):
    data = nm.records.from_lists([[1, 4, 6], [2, 7], [3]], end=[8, 9, 10], unit=unit)
    results = fit("classical", "stop ~ 1", data)
    intensity = plots.intensity(results)
    assert intensity.axes[0].get_ylabel() == f"failures per {rate}"
    others = plots.events("stop ~ 1", data), plots.mcf(nm.mcf("stop ~ 1", data)), results.plot_diagnostics()
    assert {figure.axes[0].get_xlabel() for figure in (intensity, *others)} == {age}


def test_ties_are_numbered(valves):
    axes = plots.events("days ~ 1", valves, **VALVES).axes[0]
    engines = [int(label.get_text()) for label in axes.get_yticklabels()]
    found = {(engines[int(each.xy[1]) - 1], each.xy[0]): int(each.get_text()) for each in axes.texts}
    sizes = valves[valves["event"] == 1].groupby(["engine", "days"]).size()
    assert found == sizes[sizes > 1].to_dict() and len(found) == 2
    counted = pd.DataFrame({"t": [1.0, 2, 3], "n": [1, 5, 0]})
    assert [each.get_text() for each in plots.events("t ~ 1", counted, counts="n").axes[0].texts] == ["5"]
    alike = fit("classical", "t ~ 1", log_of([[1], [2], [3], [1, 4], [], []], 5), **LOG)
    assert {"2", "3"} <= {each.get_text() for each in plots.residuals(alike).axes[0].texts}


def test_one_system_gets_no_pictures_of_a_fleet():
    results = fit("classical", "hours ~ 1", nm.datasets.load("growth_test"), truncation="failure")
    sheet = results.plot_diagnostics()
    assert len(sheet.axes) == 2 and sheet.axes[0].get_ylabel() == "cumulative failures"
    assert len(line(results.forecast(100, rng=0).plot(), "past totals")) == 6
    inspected = pd.DataFrame({"start": [0.0, 1, 2, 3], "t": [1.0, 2, 3, 4], "n": [9, 6, 5, 2]})
    sheet = fit("classical", "t ~ 1", inspected, entry="start", counts="n", interval=True).plot_diagnostics()
    assert line(sheet, "observed")[:, 1].tolist() == [9, 15, 20, 22]
    assert line(sheet, "fit")[-1, 1] == pytest.approx(22)


def test_the_systems_watched_stand_under_the_mcf(valves):
    texts = plots.mcf(nm.mcf("days ~ 1", valves, **VALVES)).axes[0].texts[1:]
    ends = valves.groupby("engine")["days"].max()
    assert {each.xy[0]: int(each.get_text()) for each in texts} == {
        age: (ends >= age).sum() for age in range(0, 800, 100)
    }


def test_thinning_keeps_every_peak():
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.exponential(size=200_000)), rng.normal(size=200_000)
    kept = visible(x, y)
    assert len(kept) < 6000 and (kept[0], kept[-1]) == (0, len(x) - 1)
    pixel = pd.Series(y).groupby(np.searchsorted(np.linspace(x[0], x[-1], 501), x, "right"))
    assert np.isin([pixel.idxmin(), pixel.idxmax()], kept).all()


def test_a_large_fleet_is_thinned_but_not_distorted():
    log = plain_fleet(1, 5000)
    curve, results = nm.mcf("t ~ 1", log, **LOG), fit("gamma", "t ~ x", log, **LOG)
    table, (ages, drawn) = curve.summary_frame(), line(plots.mcf(curve), "observed").T
    assert len(ages) < len(table) / 5
    assert_allclose(drawn, curve.at(ages)["mcf"])
    # No step is drawn later than a thousandth of the axis.
    assert (ages[np.searchsorted(drawn, table["mcf"])] - table.index).max() <= ages[-1] / 1000
    figure, table = plots.frailties(results), results.frailty_table().sort_values("shrunk", ascending=False)
    assert figure.axes[0].get_xscale() == "log"
    assert figure.axes[0].texts[0].get_text() == f"id {table.index[0]}"
    assert_allclose(line(figure, "gamma")[::-1].T, [np.arange(1, 5001), table["shrunk"]])
    bars = np.array(figure.axes[0].collections[0].get_segments())
    assert len(bars) < 2500
    assert_allclose(bars[:, :, 1], table[["ci_lower", "ci_upper"]].iloc[bars[:, 0, 0].astype(int) - 1])
    log["z"] = log["id"] % 3
    moment = fit("moment", "t ~ x + z", log, **LOG)
    zero = plots.h_contours(moment).axes[0].collections[-1].get_paths()[0].vertices
    assert_allclose(moment.h_function(zero), 0, atol=1e-4)
