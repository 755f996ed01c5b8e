"""The paper's experiments, on any shapes and for any method."""

from zacreg.evaluation.protocols import PROTOCOLS, Case, cases
from zacreg.evaluation.results import Evaluation, Trial
from zacreg.evaluation.runner import evaluate

__all__ = ["PROTOCOLS", "Case", "Evaluation", "Trial", "cases", "evaluate"]
