import numpy as np
import pytest
from sklearn.model_selection import (
    GroupShuffleSplit,
    KFold,
    PredefinedSplit,
    ShuffleSplit,
    StratifiedShuffleSplit,
)

from tests.samples import Spy, make_search

pytestmark = pytest.mark.filterwarnings("ignore:The search is not certified")


def watch(log, data, groups=None, **options):
    """Return the audit rows, and the training and validation rows of four draws."""
    X, y, group = data
    search = make_search(Spy(), gamma=1e-9, max_iter=4, tolerance=0.2, **options)
    search.fit(X, y, sensitive_features=group, groups=groups)
    draws = [(entry["fit"], entry["seen"][0]) for entry in log[-4:]]
    return search.best_estimator_.entry_["seen"][-1], draws


def test_the_default_is_one_validation_set_and_fresh_subsamples(data, spy_log):
    audit, draws = watch(spy_log, data)
    assert len(audit) == 300
    assert len(spy_log[0]["fit"]) == 900
    for training, validation in draws:
        assert (len(set(training)), len(validation)) == (720, 300)
        np.testing.assert_array_equal(validation, draws[0][1])
        assert set(training) < set(spy_log[0]["fit"])


def test_the_audit_is_stratified_by_group_and_validation_by_label_too(data, spy_log):
    _, y, group = data
    audit, draws = watch(spy_log, data)
    rest = np.setdiff1d(np.arange(len(y)), audit)
    for name in "ab":
        assert abs(np.sum(group[audit] == name) - 0.2 * np.sum(group == name)) <= 1
        for label in (0, 1):
            cell = (group == name) & (y == label)
            assert abs(cell[draws[0][1]].sum() - 0.25 * cell[rest].sum()) <= 1


def test_the_audit_rows_do_not_depend_on_the_labels(data, spy_log):
    X, y, group = data
    audit, _ = watch(spy_log, data)
    relabelled, _ = watch(spy_log, (X, np.where(X[:, 1] > 0, y, 0), group))
    np.testing.assert_array_equal(audit, relabelled)


@pytest.mark.parametrize(
    "cv",
    [
        ShuffleSplit(test_size=0.25, random_state=0),
        StratifiedShuffleSplit(test_size=0.25),
        KFold(4, shuffle=True),
    ],
)
def test_a_splitter_gives_each_draw_a_fresh_split(cv, data, spy_log):
    _, draws = watch(spy_log, data, cv=cv)
    assert {(len(a), len(b)) for a, b in draws} == {(900, 300)}
    assert len({frozenset(validation) for _, validation in draws}) == 4
    assert len(spy_log[0]["fit"]) == 1200


@pytest.mark.parametrize(
    "cv",
    [None, GroupShuffleSplit(), PredefinedSplit(np.repeat([-1, 0], 750))],
)
def test_no_cluster_is_on_two_sides_of_any_split(cv, data, spy_log):
    household = np.arange(1500) // 5
    audit, draws = watch(spy_log, data, groups=household, cv=cv)
    for training, validation in draws:
        sides = [set(household[rows]) for rows in (training, validation, audit)]
        assert len(set.union(*sides)) == sum(map(len, sides))
    for entry in spy_log:
        assert not set(household[entry["fit"]]) & set(household[audit])


def test_a_predefined_fold_supplies_both_validation_and_audit_sets(data, spy_log):
    cv = PredefinedSplit(np.repeat([-1, 0], [1000, 500]))
    audit, draws = watch(spy_log, data, cv=cv, audit_size=0.4)
    assert len(audit) == 200
    assert sorted([*audit, *draws[0][1]]) == list(range(1000, 1500))
    assert max(training.max() for training, _ in draws) < 1000


def test_a_home_made_splitter_that_leaks_is_refused(data, spy_log):
    class Leaky:
        random_state = None

        def split(self, X, y, groups):
            yield np.arange(len(X)), np.arange(400)

    with pytest.raises(ValueError, match="on both sides"):
        watch(spy_log, data, cv=Leaky())


def test_only_the_winner_and_the_baseline_ever_see_the_audit_set(data, spy_log):
    audit, _ = watch(spy_log, data)
    saw_it = [
        entry
        for entry in spy_log
        if any(set(rows) & set(audit) for rows in entry["seen"])
    ]
    assert len(saw_it) == 2
