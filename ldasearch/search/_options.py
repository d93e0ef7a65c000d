"""The options of a search, checked before any data is touched."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.metrics import check_scoring, get_scorer
from sklearn.model_selection import PredefinedSplit

from ldasearch.disparity._attribute import Attribute, check_attributes
from ldasearch.disparity._measures import MEASURES, check_disparity
from ldasearch.stopping import IncreasingDensity
from ldasearch.stopping._ranges import check_delta, check_gamma
from ldasearch.stopping._rules import Rule, check_rule, needs_audit_set

Test = Callable[[Any], bool]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The parameters of `LDASearchCV`, as `check_options` passed them."""

    estimator: Any
    param_distributions: Any
    gamma: float
    delta: float
    rule: Rule
    disparity: Any
    reference_group: Any
    pos_label: Any
    selection_rate: float | str | None
    rate_tolerance: float | None
    scoring: Any
    baseline: Any
    tolerance: float
    min_score: float | None
    audit_size: float
    cv: Any
    validation_size: float
    subsample: float
    min_group_size: int
    max_iter: int
    max_time: float | None
    n_jobs: int | None
    random_state: Any
    verbose: int
    error_score: float | str
    warm_start: bool
    checkpoint: Any
    attributes: tuple[Attribute, ...] | None
    harm_tolerance: float | str | None
    missing_outcome: str
    n_guided: int

    @property
    def model_to_beat(self) -> Any:
        return self.estimator if self.baseline is None else self.baseline

    @property
    def seed(self) -> int | None:
        """`random_state` if it names one search; otherwise any may be resumed."""
        is_named = isinstance(self.random_state, Integral)
        return int(self.random_state) if is_named else None


def _number(test: Test, kind: type = Real) -> Test:
    # NaN fails every comparison, so each range refuses it.
    return lambda v: isinstance(v, kind) and not isinstance(v, bool) and test(v)


def _or_none(test: Test) -> Test:
    return lambda value: value is None or test(value)


def _or_word(word: str, test: Test) -> Test:
    return lambda value: value == word if isinstance(value, str) else test(value)


_inside_unit = _number(lambda v: 0 < v < 1)
_count = _number(lambda v: v >= 1, Integral)
_seed = _number(lambda v: 0 <= v < 2**32, Integral)

_ALLOWED: dict[str, tuple[Test, str]] = {
    "selection_rate": (
        _or_none(_or_word("baseline", _inside_unit)),
        "None, 'baseline' or a share above 0 and below 1",
    ),
    "rate_tolerance": (_or_none(_number(lambda v: v >= 0)), "None or at least 0"),
    "scoring": (
        lambda v: v is None or isinstance(v, str) or callable(v),
        "None, the name of one scorer or a function scorer(estimator, X, y)",
    ),
    "tolerance": (_number(lambda v: v >= 0), "a number of at least 0"),
    "min_score": (_or_none(_number(lambda v: v < math.inf)), "None or a number"),
    "audit_size": (_number(lambda v: 0 <= v < 1), "a share of at least 0 and below 1"),
    "validation_size": (_inside_unit, "a share above 0 and below 1"),
    "subsample": (_number(lambda v: 0 < v <= 1), "a share above 0 and at most 1"),
    "min_group_size": (_count, "an integer of at least 1"),
    "max_iter": (_count, "an integer of at least 1"),
    "max_time": (_or_none(_number(lambda v: v > 0)), "None or seconds above 0"),
    "n_jobs": (_or_none(_number(bool, Integral)), "None or an integer other than 0"),
    "random_state": (
        _or_none(lambda v: isinstance(v, np.random.RandomState) or _seed(v)),
        "None, an integer from 0 to 2**32 - 1 or a RandomState",
    ),
    "verbose": (lambda v: isinstance(v, Integral | np.bool_), "an integer or a bool"),
    "error_score": (
        _or_word("raise", _number(math.isnan)),
        "nan, to reject a draw that fails, or 'raise' (a made-up score would void "
        "the bound)",
    ),
    "warm_start": (lambda v: isinstance(v, bool | np.bool_), "True or False"),
    "harm_tolerance": (
        _or_none(_or_word("auto", _number(lambda v: 0 <= v <= 1))),
        "'auto', None or a share from 0 to 1",
    ),
    "missing_outcome": (
        lambda v: isinstance(v, str) and v in ("raise", "measure"),
        "'raise' or 'measure'",
    ),
    "n_guided": (_number(lambda v: v >= 0, Integral), "an integer of at least 0"),
    "checkpoint": (
        _or_none(lambda v: isinstance(v, str | os.PathLike) and v != ""),
        "None or the path of a folder",
    ),
}


def check_options(params: Mapping[str, Any]) -> Options:
    """Raise a ValueError for an option out of range, or for two that conflict."""
    params = {name: _recordable(value) for name, value in params.items()}
    rule, attributes = (
        check_rule(params["rule"]),
        check_attributes(params["attributes"]),
    )
    options = Options(**{**params, "rule": rule, "attributes": attributes})
    check_gamma(options.gamma)
    check_delta(options.delta)
    for name, (is_allowed, allowed) in _ALLOWED.items():
        if not is_allowed(value := getattr(options, name)):
            raise ValueError(f"{name} must be {allowed}, got {value!r}.")
    if options.scoring is not None:
        check_scoring(scoring=get_scorer(options.scoring))
    has_reference = bool(attributes) or options.reference_group is not None
    check_disparity(options.disparity, has_reference=has_reference)
    _check_attributes_fit(options)
    _check_one_validation_set(options)
    _check_rule_fits(options)
    return options


def _recordable(value: Any) -> Any:
    """Return a name from an array, or a fraction, as a type that JSON has."""
    if isinstance(value, np.str_):
        return str(value)
    return float(value) if isinstance(value, Fraction) else value


def _check_attributes_fit(options: Options) -> None:
    if options.attributes is None:
        if options.harm_tolerance not in ("auto", None):
            raise ValueError(
                "harm_tolerance guards the comparisons of attributes, and there are "
                "none. Pass attributes=[Attribute(...), ...], or leave it out."
            )
    elif options.reference_group is not None:
        raise ValueError(
            "attributes and reference_group cannot be used together. Give each its "
            "own, as in Attribute('race', reference='White')."
        )
    elif callable(options.disparity):
        raise ValueError(
            "attributes cannot be used with a disparity function, which gives no value "
            f"for each comparison. Use one of {list(MEASURES)}, or leave attributes "
            "out."
        )


def _check_one_validation_set(options: Options) -> None:
    if options.cv is None or isinstance(options.cv, PredefinedSplit):
        return
    needs = {
        "n_guided=0": options.n_guided and "Guided draws need",
        "harm_tolerance=None": options.attributes
        and options.harm_tolerance is not None
        and "The guard on each comparison needs",
    }
    for remedy, cause in needs.items():
        if cause:
            raise ValueError(
                f"{cause} one validation set, and cv={type(options.cv).__name__} makes "
                "a new one for each draw. Use cv=None or a PredefinedSplit, or "
                f"{remedy}."
            )


def _check_rule_fits(options: Options) -> None:
    rule = options.rule
    custom = callable(options.disparity)
    if needs_audit_set(rule) and (custom or not options.audit_size):
        cause = "a disparity function" if custom else "audit_size=0"
        raise ValueError(
            f"rule={rule.name!r} needs a confidence limit from an audit set, which "
            f"{cause} rules out. Use a built-in disparity and an audit_size above 0, "
            "or another rule."
        )
    clipped = not custom and MEASURES[str(options.disparity)].clipped
    if clipped and isinstance(rule.assumption, IncreasingDensity):
        raise ValueError(
            f"IncreasingDensity is false for disparity={options.disparity!r}, which is "
            "clipped so that losses pile up at 0. Drop the assumption, or use "
            "disparity='gap'."
        )
