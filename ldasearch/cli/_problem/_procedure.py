"""The models that the command line trains, and how a search varies them.

Certificates are verified by training these again: see `_recipe.FORMAT`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import loguniform, uniform
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler

from ldasearch.cli._choices import Model
from ldasearch.cli._problem._features import Feature
from ldasearch.cli._problem._groups import find_reference
from ldasearch.cli._problem._problem import Problem
from ldasearch.cli._problem._recipe import Settings
from ldasearch.models import GapPenalizedClassifier, RandomFeatureMask
from ldasearch.search import LDASearchCV

# Boosting takes 255 categories in a column.
_MAX_CATEGORIES = 250
_MAX_INDICATORS = 100


class CommandLineSearch(LDASearchCV):
    """A search whose checkpoint holds no pickle, so any folder is safe to resume."""

    _checkpoint_models = False


def build_search(problem: Problem, settings: Settings, **run: Any) -> LDASearchCV:
    """The unfitted search. `run` has what is free to change: γ, budgets, jobs."""
    model = _build_model(settings.model, problem.features)
    if settings.blind:
        estimator = Pipeline([("mask", RandomFeatureMask()), ("model", model)])
        distributions = {"mask__rate": uniform(0, 0.5)}
    else:
        estimator = GapPenalizedClassifier(model)
        distributions = {"penalty": loguniform(0.02, 1)}
    reference = settings.reference
    return CommandLineSearch(
        estimator,
        distributions,
        delta=settings.delta,
        rule=settings.rule,
        disparity=settings.disparity,
        reference_group=reference and find_reference(reference, problem.group_names),
        pos_label=1,
        selection_rate=settings.selection_rate or "baseline",
        scoring=settings.scoring,
        tolerance=settings.tolerance,
        min_score=settings.min_score,
        audit_size=settings.audit_size,
        min_group_size=settings.min_group_size,
        **run,
    )


def _build_model(model: Model, features: Sequence[Feature]) -> Any:
    codes = [i for i, feature in enumerate(features) if feature.kind == "category"]
    if model == "boosting":
        widest = max(len(feature.categories) for feature in features)
        boosting = HistGradientBoostingClassifier(
            # With weights, finding the default 255 bins takes longer than the trees.
            max_bins=min(max(64, widest), _MAX_CATEGORIES),
            max_iter=60,
            learning_rate=0.2,
            max_leaf_nodes=15,
            early_stopping=False,
            categorical_features=codes or None,
        )
        if widest <= _MAX_CATEGORIES:
            return boosting
        merge_rare = OrdinalEncoder(
            max_categories=_MAX_CATEGORIES,
            handle_unknown="use_encoded_value",
            unknown_value=np.nan,
        )
        return make_pipeline(_by_kind(codes, merge_rare, "passthrough"), boosting)

    indicators = OneHotEncoder(
        handle_unknown="ignore", max_categories=_MAX_INDICATORS, sparse_output=False
    )
    filled = SimpleImputer(
        strategy="median", add_indicator=True, keep_empty_features=True
    )
    if model == "forest":
        forest = RandomForestClassifier(max_samples=0.5, min_samples_leaf=10)
        return make_pipeline(_by_kind(codes, indicators, filled), forest)
    scaled = make_pipeline(filled, StandardScaler())
    logistic = LogisticRegression(max_iter=1000)
    return make_pipeline(_by_kind(codes, indicators, scaled), logistic)


def _by_kind(codes: list[int], for_codes: Any, for_numbers: Any) -> ColumnTransformer:
    return ColumnTransformer(
        [
            ("categories", for_codes, codes),
            ("numbers", for_numbers, slice(len(codes), None)),
        ]
    )
