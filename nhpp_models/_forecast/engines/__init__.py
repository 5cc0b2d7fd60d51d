"""From a fit and a plan to means and joint draws of the counts."""

from .joint_draws import JointDraws
from .prediction import Adjustment, Prediction, expected_counts, predict

__all__ = ["Adjustment", "JointDraws", "Prediction", "expected_counts", "predict"]
