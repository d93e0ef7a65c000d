"""Turn a fitted model of the command line into plain arrays on its raw features."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from ldasearch.cli._storage._arrays import Flags, Floats, Integers, Scorecard, Trees
from ldasearch.cli._storage._inputs import Input, after, raw_inputs
from ldasearch.models import GapPenalizedClassifier
from ldasearch.models._cutoff import score_method

# LightGBM reads an amount that is no larger than this as 0.
_LIGHTGBM_ZERO = float(np.float32(1e-35))


@dataclass(frozen=True)
class _Tree:
    """One tree, which splits on the classifier's inputs. Node 0 is its root."""

    # -1 in a leaf.
    input: Integers
    threshold: Floats
    missing_left: Flags
    left: Integers
    right: Integers
    value: Floats
    # The values that go left, for the nodes that split by a set and not a threshold.
    sets: dict[int, tuple[int, ...]] = field(default_factory=dict)


def export(model: Any, n_categories: Sequence[int]) -> Scorecard | Trees:
    """The arrays that give the scores which the model's cut-off is compared with."""
    model, inputs = _classifier(model, raw_inputs(n_categories))
    if isinstance(model, LogisticRegression):
        return _scorecard(model, inputs, n_categories)
    if isinstance(model, RandomForestClassifier):
        trees = [_forest_tree(each.tree_) for each in model.estimators_]
        return _joined(trees, inputs, divisor=len(trees))
    if isinstance(model, HistGradientBoostingClassifier):
        return _boosted_trees(model, inputs)
    if hasattr(model, "booster_"):
        dumped = model.booster_.dump_model()["tree_info"]
        trees = [_lightgbm_tree(each["tree_structure"]) for each in dumped]
        # Before LightGBM 4.7 the cut-off is on a probability.
        return _joined(trees, inputs, logistic=score_method(model) == "predict_proba")
    raise TypeError(f"{type(model).__name__} has no form as plain arrays")


def _classifier(model: Any, inputs: list[Input]) -> tuple[Any, list[Input]]:
    """The classifier inside the wrappers, and what it gets to see."""
    if isinstance(model, FrozenEstimator):
        return _classifier(model.estimator, inputs)
    if isinstance(model, GapPenalizedClassifier):
        return _classifier(model.estimator_, inputs)
    if isinstance(model, Pipeline):
        return _classifier(model[-1], after(model[:-1], inputs))
    return model, inputs


def _scorecard(
    model: LogisticRegression, inputs: list[Input], n_categories: Sequence[int]
) -> Scorecard:
    counts = np.array(n_categories)
    start = np.where(counts > 0, np.cumsum(counts) - counts, -1)
    center, weight, present, missing = np.zeros((4, len(counts)))
    scale, points = np.ones(len(counts)), np.zeros(counts.sum())
    for each, coefficient in zip(inputs, model.coef_[0], strict=True):
        j, terms = each.feature, coefficient * each.values
        missing[j] += terms[-1]
        if each.is_category:
            points[start[j] : start[j] + counts[j]] += terms[:-1]
        elif each.is_amount:
            center[j], scale[j], weight[j] = each.center, each.scale, coefficient
        else:
            present[j] += terms[0]
    return Scorecard(
        start, center, scale, weight, present, missing, points, model.intercept_
    )


def _forest_tree(tree: Any) -> _Tree:
    return _Tree(
        input=np.where(tree.children_left < 0, -1, tree.feature),
        threshold=_before_rounding(tree.threshold),
        missing_left=tree.missing_go_to_left.astype(bool),
        left=tree.children_left,
        right=tree.children_right,
        value=tree.value[:, 0, 1],
    )


def _before_rounding(threshold: Floats) -> Floats:
    """The largest amounts that go left in a forest, which first rounds to 32 bits."""
    nearest = threshold.astype(np.float32)
    below = np.where(nearest > threshold, np.nextafter(nearest, -np.inf), nearest)
    halfway = (below.astype(np.float64) + np.nextafter(below, np.inf)) / 2
    rounds_down = halfway.astype(np.float32) == below
    return np.where(rounds_down, halfway, np.nextafter(halfway, -np.inf))


def _boosted_trees(model: Any, inputs: list[Input]) -> Trees:
    # scikit-learn has no public view of these trees. Its private one is read only
    # here, as a folder is written, and the result is compared with the model itself.
    trees = []
    for (predictor,) in model._predictors:
        nodes = predictor.nodes
        is_split = nodes["is_leaf"] == 0
        words = predictor.raw_left_cat_bitsets.astype("<u4")
        bits = np.unpackbits(words.view(np.uint8), axis=1, bitorder="little")
        trees.append(
            _Tree(
                input=np.where(is_split, nodes["feature_idx"].astype(int), -1),
                threshold=nodes["num_threshold"],
                missing_left=nodes["missing_go_to_left"].astype(bool),
                left=nodes["left"].astype(int),
                right=nodes["right"].astype(int),
                value=nodes["value"],
                sets={
                    int(node): tuple(np.flatnonzero(bits[nodes["bitset_idx"][node]]))
                    for node in np.flatnonzero(is_split & nodes["is_categorical"])
                },
            )
        )
    inputs = after(model._preprocessor, inputs)
    return _joined(trees, inputs, intercept=model._baseline_prediction.item())


def _lightgbm_tree(root: dict[str, Any]) -> _Tree:
    nodes, rows, sets = [root], [], {}
    # The list grows as it is read, so children come after their parent.
    for index, node in enumerate(nodes):
        if "leaf_value" in node:
            rows.append((-1, 0.0, False, -1, -1, node["leaf_value"]))
            continue
        threshold, missing_left = node["threshold"], node["default_left"]
        if node["decision_type"] == "==":
            sets[index] = tuple(map(int, str(threshold).split("||")))
            threshold, missing_left = 0.0, False
        elif node["missing_type"] == "None":
            # It met no gap in training, and reads one as 0.
            missing_left = threshold >= 0
        if threshold == -_LIGHTGBM_ZERO:
            threshold = np.nextafter(threshold, -np.inf)
        children = len(nodes), len(nodes) + 1
        rows.append((node["split_feature"], threshold, missing_left, *children, 0.0))
        nodes += [node["left_child"], node["right_child"]]
    fields: list[Any] = [*map(np.array, zip(*rows, strict=True)), sets]
    return _Tree(*fields)


def _joined(
    trees: list[_Tree],
    inputs: list[Input],
    *,
    intercept: float = 0,
    divisor: float = 1,
    logistic: bool = False,
) -> Trees:
    """Put trees end to end, with each split on an input restated for its feature."""
    sizes = np.array([len(tree.input) for tree in trees])
    roots = np.cumsum(sizes) - sizes
    column, threshold, missing_left, left, right, value = (
        np.concatenate([getattr(tree, name) for tree in trees])
        for name in ("input", "threshold", "missing_left", "left", "right", "value")
    )
    sets = {
        root + node: members
        for root, tree in zip(roots, trees, strict=True)
        for node, members in tree.sets.items()
    }
    category_left: list[bool] = []

    # A forest makes the same few splits of a category over and over.
    @functools.cache
    def restated(at: int, rule: Any, gap_left: bool) -> tuple[float, int, bool]:
        values = inputs[at].values
        is_left = np.isin(values, rule) if isinstance(rule, tuple) else values <= rule
        is_left[np.isnan(values)] = gap_left
        if not inputs[at].is_category:
            return np.inf if is_left[0] else -np.inf, -1, is_left[-1]
        start = len(category_left)
        category_left.extend(is_left[:-1].tolist())
        return 0.0, start, is_left[-1]

    is_split = column >= 0
    is_amount = np.array([each.is_amount for each in inputs])[column]
    filled = np.array([each.values[-1] for each in inputs])[column]
    is_filled = is_amount & ~np.isnan(filled)
    missing_left[is_filled] = (filled <= threshold)[is_filled]
    start = np.full(len(column), -1)
    for node in np.flatnonzero(is_split & ~is_amount):
        threshold[node], start[node], missing_left[node] = restated(
            column[node], sets.get(node, threshold[node]), missing_left[node]
        )

    feature = np.array([each.feature for each in inputs])[column]
    offset = np.repeat(roots, sizes)
    return Trees(
        feature=np.where(is_split, feature, -1),
        threshold=np.where(is_split, threshold, 0.0),
        start=start,
        missing_left=is_split & missing_left,
        left=np.where(is_split, left + offset, -1),
        right=np.where(is_split, right + offset, -1),
        value=np.where(is_split, 0.0, value),
        category_left=np.array(category_left, dtype=bool),
        roots=roots,
        intercept=np.array([intercept], dtype=float),
        divisor=np.array([divisor], dtype=float),
        logistic=np.array([logistic]),
    )
