import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from nhpp_models import baselines, plots
from nhpp_models.simulate import ExponentialLink, Process, StepLink

HUMP = Process(baselines.LogLogistic(shape=2, scale=2), ExponentialLink(-0.1))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def lines(figure):
    return [line.get_xydata().T for line in figure.axes[0].lines]


def test_the_peaks_are_those_of_shih_and_leemiss_figure():
    linked, baseline, majorant = lines(plots.intensity(HUMP, which="majorant", times=10))
    assert_allclose(linked[:, linked[1].argmax()], [1.6868, 0.4164], rtol=4e-3)
    assert_allclose(baseline[:, baseline[1].argmax()], [2, 0.5], rtol=4e-3)
    assert (majorant[1] >= linked[1]).all() and majorant[1].max() < 0.5


def test_the_cumulative_intensity():
    process = Process(baselines.Homogeneous(a=0.1), StepLink([5], [1, 2]))
    for figure in (plots.mcf(process), plots.intensity(process, which="mean")):
        (ages, expected), _ = lines(figure)
        assert ages[0] == 0 and ages[-1] > 5
        assert_allclose(expected, 0.1 * (ages + np.maximum(ages - 5, 0)))


def test_a_baseline_is_drawn_with_upright_steps():
    ((ages, rate),) = lines(plots.intensity(baselines.Piecewise(knots=[1.2345], rates=[1, 3]), (1, 2)))
    assert (ages[0], ages[-1]) == (1, 2)
    assert_allclose([ages[rate < 2].max(), ages[rate > 2].min()], 1.2345)


@pytest.mark.parametrize("which", ["intensity", "majorant", "mean", "mtbf", "cumulative_mtbf"])
@pytest.mark.parametrize("given", [baselines.PowerLaw(shape=0.5), baselines.LogLinear(slope=-2)], ids=repr)
def test_curves_that_shoot_up_or_die_out_stay_in_view(given, which):
    figure = plots.intensity(given, which=which)
    values = lines(figure)[0][1]
    assert np.nanmedian(values) < figure.axes[0].get_ylim()[1] < 20 * np.nanmedian(values)


def test_what_cannot_show_a_process_says_so():
    for name in set(plots.__all__) - {"intensity", "mcf"}:
        with pytest.raises(TypeError, match="plots.intensity or plots.mcf"):
            getattr(plots, name)(HUMP)
    with pytest.raises(ValueError, match="above 0"):
        plots.intensity(HUMP, 0)
