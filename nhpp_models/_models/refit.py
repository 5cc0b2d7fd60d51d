"""The same model, fitted in the same way to other failures of the same systems."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._estimation.data_summary import Facts
from .._estimation.fit import Fit, Workspace
from .._input.model_records import Records
from .estimability_checks import check_estimable
from .fitting import fit_model

if TYPE_CHECKING:
    from .model import NHPPModel


def refit_model(model: NHPPModel, fit: Fit, records: Records) -> tuple[NHPPModel, Fit]:
    """A fit does not keep its `cov_kwds`, so clustered and bootstrap errors become those of "HC0"."""
    workspace = Workspace(records.fleet, fit.baseline._refit(records.fleet))
    check_estimable(records, workspace, fit.estimator.variances)
    twin = type(model).__new__(type(model))
    twin._set_up(Facts.of(records, workspace), workspace.baseline, model._estimator, (records, workspace))
    cov_type = "HC0" if fit.cov_type in ("cluster", "bootstrap") else fit.cov_type
    return twin, fit_model(twin, fit.estimator, None, cov_type, None, fit.use_t, False)
