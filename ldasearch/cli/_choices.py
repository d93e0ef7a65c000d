"""The fixed choices of the options, which are also all that a recipe may name."""

from typing import Literal

Model = Literal["boosting", "forest", "logistic", "lightgbm"]
Rule = Literal[
    "anytime", "iterated_log", "targeted", "adaptive", "population", "audited"
]
Scoring = Literal["accuracy", "balanced_accuracy", "roc_auc"]
Disparity = Literal[
    "gap", "shortfall", "relative_gap", "equal_opportunity", "equalized_odds"
]
MissingOutcome = Literal["drop", "measure"]
