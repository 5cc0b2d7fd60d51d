"""Statsmodels-style models for the failures of repairable systems and other recurrent events."""

from . import baselines, datasets, frailties, plots, records, simulate
from ._cox.model import AndersenGill
from ._cox.results import AndersenGillResults
from ._diagnostics.influence import Influence
from ._diagnostics.mcf import MCF
from ._diagnostics.mcf_records import mcf
from ._diagnostics.trend import trend_tests
from ._forecast.backtest import Backtest
from ._forecast.result import Forecast
from ._inference.bootstrap_results import BootstrapResults
from ._models.classes import (
    ClassicalNHPP,
    ClassicalPLP,
    FrailtyNHPP,
    FrailtyPLP,
    GammaFrailtyNHPP,
    GammaFrailtyPLP,
    NonparametricFrailtyNHPP,
    NonparametricFrailtyPLP,
)
from ._models.compare import compare
from ._models.results import (
    ClassicalResults,
    FrailtyResults,
    GammaFrailtyResults,
    NHPPResults,
    NonparametricFrailtyResults,
)
from ._monitoring.monitor import Monitor
from ._planning.modes import Modes
from ._planning.replacement_result import ReplacementPlan
from ._reliability.growth import Growth
from ._reliability.prediction import Prediction
from ._report import Page as _Page  # noqa: F401  (a saved report is rebuilt from the classes that are loaded)
from ._util.common import DataError, DataWarning, FitWarning
from ._util.hypothesis import HypothesisTest

__version__ = "0.2.0"

__all__ = [
    "MCF",
    "AndersenGill",
    "AndersenGillResults",
    "Backtest",
    "BootstrapResults",
    "ClassicalNHPP",
    "ClassicalPLP",
    "ClassicalResults",
    "DataError",
    "DataWarning",
    "FitWarning",
    "Forecast",
    "FrailtyNHPP",
    "FrailtyPLP",
    "FrailtyResults",
    "GammaFrailtyNHPP",
    "GammaFrailtyPLP",
    "GammaFrailtyResults",
    "Growth",
    "HypothesisTest",
    "Influence",
    "Modes",
    "Monitor",
    "NHPPResults",
    "NonparametricFrailtyNHPP",
    "NonparametricFrailtyPLP",
    "NonparametricFrailtyResults",
    "Prediction",
    "ReplacementPlan",
    "baselines",
    "compare",
    "datasets",
    "frailties",
    "mcf",
    "plots",
    "records",
    "simulate",
    "trend_tests",
]
