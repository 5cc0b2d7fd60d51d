import matplotlib
import pytest
from hypothesis import settings

from nhpp_models import datasets

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cgd():
    return datasets.load("cgd")


@pytest.fixture
def valves():
    return datasets.load("valve_seats")


@pytest.fixture
def wind():
    return datasets.load("wind_turbines_simulated")
