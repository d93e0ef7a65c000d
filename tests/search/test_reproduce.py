from dataclasses import replace

import pytest
from sklearn import clone

from ldasearch.search._auditing._replay import reproduce
from ldasearch.search._options import check_options


def differences(search, certificate, data):
    X, y, group = data
    fresh = clone(search).set_params(random_state=None, max_iter=5)
    return reproduce(
        check_options(fresh.get_params(deep=False)),
        certificate,
        X,
        y,
        sensitive_features=group,
    )


def test_a_true_certificate_is_reproduced(search, data):
    assert differences(search, search.certificate_, data) == []


@pytest.mark.parametrize("change", [{"rule": "targeted"}, {"delta": 0.2}])
def test_another_rule_or_delta_is_told(change, search, data):
    other = clone(search).set_params(**change)
    (difference,) = differences(other, search.certificate_, data)
    assert difference.startswith(*change)


def test_other_data_is_told_by_its_hash(search, data):
    data[0][7, 1] += 1e-9
    (difference,) = differences(search, search.certificate_, data)
    assert "hash differs" in difference


@pytest.mark.parametrize(
    ("part", "field", "value"),
    [
        ("procedure", "trained_on_groups", True),
        ("procedure", "estimator", "SomethingGrander()"),
        ("data", "n_rows", 10**6),
        ("winner", "cutoff", 9.0),
        ("winner", "params", {"max_depth": "3"}),
        ("criteria", "baseline_disparity", 0.9),
        ("audit", "score", 0.99),
        ("audit", "reduction_interval", (0.01, 0.02)),
    ],
)
def test_the_data_shows_edits_that_the_record_cannot(part, field, value, search, data):
    changed = replace(getattr(search.certificate_, part), **{field: value})
    found = differences(search, replace(search.certificate_, **{part: changed}), data)
    assert found
    assert all(each.startswith(f"{part}.{field}") for each in found)
