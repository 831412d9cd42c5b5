"""Measure the schemes against the attacks: the paper's experiments, and the user's own data."""

from dyepack.evaluation.calibration import evaluate_calibration
from dyepack.evaluation.coalitions import evaluate_coalitions
from dyepack.evaluation.measures import (
    Estimate,
    accuracy,
    estimation_error,
    marks_surviving,
    utility,
)
from dyepack.evaluation.own_data import evaluate_original
from dyepack.evaluation.paper import evaluate_paper
from dyepack.evaluation.privacy import evaluate_privacy
from dyepack.evaluation.report import Report, Table
from dyepack.evaluation.run import Run
from dyepack.evaluation.targets import evaluate_targets

__all__ = [
    "Estimate",
    "Report",
    "Run",
    "Table",
    "accuracy",
    "estimation_error",
    "evaluate_calibration",
    "evaluate_coalitions",
    "evaluate_original",
    "evaluate_paper",
    "evaluate_privacy",
    "evaluate_targets",
    "marks_surviving",
    "utility",
]
