import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from catboost import CatBoostClassifier
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from xgboost import XGBClassifier

from ldasearch import LDASearchCV, RandomFeatureMask
from tests.lightgbm_if_any import lightgbm, needs_lightgbm

DAYS = [datetime.datetime(2020, 5, 1, 9), datetime.datetime(2021, 6, 2, 10)]
WAITS = [datetime.timedelta(3), datetime.timedelta(4)]


def all_but(*keep):
    return RandomFeatureMask(rate=1, keep=keep)


def loans(n=200):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "income": rng.normal(size=n),
            "debt": rng.integers(1, 9, size=n),
            "town": pd.Categorical(rng.choice(["Alma", "Hope", "Wynne"], size=n)),
            "purpose": rng.choice(["new roof", "used car"], size=n),
        }
    )
    return X, (X["income"] + (X["town"] == "Hope") > 0.3).astype(int)


@parametrize_with_checks([RandomFeatureMask(), RandomFeatureMask(0.5, random_state=0)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_the_default_changes_nothing():
    X, _ = loans()
    mask = RandomFeatureMask()
    pd.testing.assert_frame_equal(mask.fit_transform(X), X)
    assert mask.masked_features_.tolist() == []


def test_each_free_column_is_blanked_at_the_given_rate():
    X = np.ones((1, 6))
    blanked = np.array(
        [
            RandomFeatureMask(0.3, [0], seed).fit_transform(X)[0] == 0
            for seed in range(1000)
        ]
    )
    assert set(blanked.sum(axis=1)) == {1, 2}
    assert not blanked[:, 0].any()
    assert_allclose(blanked[:, 1:].mean(axis=0), 0.3, atol=0.045)


@pytest.mark.parametrize("n_columns", [1, 2, 5])
def test_one_column_is_always_left(n_columns):
    assert all_but().fit_transform(np.ones((1, n_columns))).sum() == 1


def test_the_choice_depends_on_the_seed_and_not_on_the_values():
    X = np.random.default_rng(0).normal(size=(5, 30))

    def chosen(X, seed):
        return list(RandomFeatureMask(0.5, random_state=seed).fit(X).masked_features_)

    assert chosen(X, 0) == chosen(-X[:2], 0) != chosen(X, 1)


@pytest.mark.parametrize(("rate", "n_blanked"), [(0, 2), (0.5, 5), (1, 8)])
def test_columns_in_drop_are_always_blanked_and_the_rate_is_of_the_rest(
    rate, n_blanked
):
    mask = RandomFeatureMask(rate, keep=[0, 1], drop=["x2", -1], random_state=0)
    is_blank = ~mask.fit_transform(np.ones((3, 10))).any(axis=0)
    assert is_blank[[0, 1, 2, 9]].tolist() == [False, False, True, True]
    assert is_blank.sum() == n_blanked


def test_one_column_is_left_beside_those_in_drop():
    mask = RandomFeatureMask(1.0, drop=[0]).fit(np.ones((1, 3)))
    assert len(mask.masked_features_) == 2


def test_blanked_columns_are_named():
    X, _ = loans()
    assert list(all_but("debt", -1).fit(X).masked_features_) == ["income", "town"]
    assert list(all_but(0, "x2").fit(np.eye(4)).masked_features_) == ["x1", "x3"]


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([1.5, np.nan], dtype="float32"),
        pd.Series([3, 4], dtype="uint8"),
        pd.Series([3, None], dtype="Int64"),
        pd.Series([3, None], dtype="int64[pyarrow]"),
        pd.Series([3.0, np.nan], dtype="Sparse[float]"),
        pd.Series([True, True]),
        pd.Series([True, None], dtype="boolean"),
        pd.Series(["Alma", None]),
        pd.Series(["Alma", None], dtype=object),
        pd.Series(["Alma", None], dtype="string"),
        pd.Series([None, None], dtype="string"),
        pd.Series(["Alma", 3], dtype=object),
        pd.Series([Decimal(2), Decimal(3)]),
        pd.Series(DAYS),
        pd.Series(DAYS).dt.date,
        pd.Series(DAYS).dt.tz_localize("America/Chicago"),
        pd.Series(DAYS).dt.to_period("M"),
        pd.Series(DAYS, dtype="timestamp[us][pyarrow]"),
        pd.Series(WAITS),
    ],
    ids=lambda column: str(column.dtype),
)
def test_a_pandas_column_keeps_its_dtype_and_none_of_its_values(column):
    X = pd.DataFrame({"secret": column, "kept": [1, 2]}).set_axis([7, 7])
    original = X.copy()
    blanked = all_but("kept").fit_transform(X)
    pd.testing.assert_frame_equal(X, original)
    pd.testing.assert_series_equal(blanked.dtypes, X.dtypes)
    pd.testing.assert_series_equal(blanked["kept"], X["kept"])
    first, second = blanked["secret"]
    assert first == second
    assert first not in column.dropna().tolist()


@pytest.mark.parametrize(
    "column",
    [
        pl.Series([1.5, None], dtype=pl.Float32),
        pl.Series([3, 4], dtype=pl.UInt8),
        pl.Series([Decimal(2), Decimal(3)]),
        pl.Series([True, None]),
        pl.Series(["Alma", None]),
        pl.Series(["Alma", "Hope"], dtype=pl.Categorical),
        pl.Series(DAYS),
        pl.Series(DAYS).dt.date(),
        pl.Series(DAYS).dt.time(),
        pl.Series(DAYS).dt.replace_time_zone("America/Chicago"),
        pl.Series(WAITS),
    ],
    ids=lambda column: str(column.dtype),
)
def test_a_polars_column_keeps_its_dtype_and_none_of_its_values(column):
    X = pl.DataFrame({"secret": column, "kept": [1, 2]})
    blanked = all_but("kept").fit_transform(X)
    assert X["secret"].to_list() == column.to_list()
    assert blanked.schema == X.schema
    assert blanked["kept"].to_list() == [1, 2]
    first, second = blanked["secret"]
    assert first == second
    assert first not in column.to_list()


@pytest.mark.parametrize(("values", "blank"), [(["b", "c"], "00"), ([4, 5], 0)])
def test_a_categorical_column_gets_a_category_of_its_own(values, blank):
    X = pd.DataFrame({"secret": pd.Categorical(values, ordered=True), "kept": 1})
    blanked = all_but("kept").fit_transform(X)["secret"]
    assert blanked.dtype == pd.CategoricalDtype([blank], ordered=True)
    assert blanked.tolist() == [blank, blank]


def test_a_polars_enum_gets_a_category_of_its_own():
    X = pl.DataFrame({"secret": pl.Series(["b"], dtype=pl.Enum(["b"])), "kept": 1})
    assert all_but("kept").fit_transform(X)["secret"].dtype == pl.Enum(["00"])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("town", ["Hope", "Elsewhere", None, np.nan])
def test_a_single_row_gets_the_same_constant_whatever_its_dtype(frame, town):
    mask = all_but("income").fit(loans()[0][["income", "town"]])
    row = frame({"income": [1.0], "town": [town]})
    assert mask.transform(row)["town"].to_list() == ["00"]


@pytest.mark.parametrize(
    ("X", "expected"),
    [
        (np.array([[1, 2, 3]], dtype="int8"), [1, 0, 0]),
        (np.array([[True, True]]), [True, False]),
        (np.array([["a", "b"]]), ["a", "00"]),
        (np.array([["a", "b", 2.5]], dtype=object), ["a", "00", 0]),
        ([[52, "Alma", 2.5]], [52, "00", 0]),
    ],
)
def test_arrays_are_blanked_in_a_copy(X, expected):
    original = np.array(X, dtype=object)
    blanked = all_but(0).fit_transform(X)
    assert blanked.tolist() == [expected]
    assert blanked.dtype.kind == getattr(X, "dtype", original.dtype).kind
    assert_array_equal(np.array(X, dtype=object), original)


@pytest.mark.parametrize(
    "container", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array]
)
def test_sparse_input_stays_sparse_and_agrees_with_dense(container):
    dense = np.array([[1, np.nan, 3], [4, 5, 0]])
    X = container(dense)
    blanked = all_but(0, 2).fit_transform(X)
    assert type(blanked) is container
    assert blanked.nnz == 3
    assert_array_equal(blanked.toarray(), all_but(0, 2).fit_transform(dense))
    assert_array_equal(X.toarray(), dense)


def by_name():
    columns = make_column_transformer(
        (StandardScaler(), ["income", "debt"]),
        (OneHotEncoder(), ["town"]),
        (TfidfVectorizer(), "purpose"),
    )
    return make_pipeline(columns, LogisticRegression())


needs_polars_names = pytest.mark.skipif(
    not hasattr(StandardScaler().fit(pl.DataFrame({"a": [1.0]})), "feature_names_in_"),
    reason="this scikit-learn cannot read the column names of this polars",
)


@pytest.mark.parametrize(
    ("model", "container"),
    [
        (by_name(), pd.DataFrame),
        pytest.param(by_name(), pl.from_pandas, marks=needs_polars_names),
        (HistGradientBoostingClassifier(max_iter=10), pd.DataFrame),
        (HistGradientBoostingClassifier(max_iter=10), pl.from_pandas),
        pytest.param(lightgbm(n_estimators=10), pd.DataFrame, marks=needs_lightgbm),
        (XGBClassifier(n_estimators=10, enable_categorical=True), pd.DataFrame),
        (
            CatBoostClassifier(
                iterations=10,
                cat_features=("town", "purpose"),
                verbose=0,
                allow_writing_files=False,
            ),
            pd.DataFrame,
        ),
    ],
    ids=["names", "names-polars", "boosting", "polars", "lightgbm", "xgboost", "cat"],
)
def test_later_steps_find_every_column_and_ignore_the_blanked(model, container):
    X, y = loans()
    X = X.astype({"purpose": "category"})
    pipeline = make_pipeline(all_but("income"), model).fit(container(X), y)
    others = X[::-1].reset_index(drop=True).assign(income=X["income"])
    assert pipeline.score(container(X), y) > 0.75
    assert_array_equal(
        pipeline.predict_proba(container(X)), pipeline.predict_proba(container(others))
    )


def test_a_search_drops_the_feature_that_stands_in_for_the_group():
    rng = np.random.default_rng(0)
    group = rng.integers(2, size=4000)
    X = pd.DataFrame(rng.normal(size=(4000, 3)), columns=["income", "debt", "town"])
    X["town"] += 4 * group
    y = X @ [2, -2, 0.15] + rng.normal(size=4000) > 0
    model = make_pipeline(RandomFeatureMask(), LogisticRegression())
    space = {"randomfeaturemask__rate": [0.3, 0.5]}
    search = LDASearchCV(model, space, tolerance=0.02, random_state=0)
    certificate = search.fit(X, y, sensitive_features=group).certificate_
    assert certificate.winner.masked_features == ("town",)
    assert not certificate.procedure.trained_on_groups


def test_a_saved_mask_blanks_alike_and_holds_no_values():
    X, _ = loans()
    mask = all_but("income").fit(X)
    pickled, stored = pickle.dumps(mask), skops.io.dumps(mask)
    assert not any(word in pickled for word in (b"Alma", b"Hope", b"roof", b"used"))
    trusted = skops.io.get_untrusted_types(data=stored)
    assert [name.split(".")[-1] for name in trusted] == ["RandomFeatureMask"]
    for copy in (pickle.loads(pickled), skops.io.loads(stored, trusted=trusted)):
        pd.testing.assert_frame_equal(copy.transform(X), mask.transform(X))


def test_columns_in_another_order_are_refused():
    X, _ = loans()
    with pytest.raises(ValueError, match="same order"):
        all_but("income").fit(X).transform(X.iloc[:, ::-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": -0.1}, "rate must be a share from 0 to 1"),
        ({"rate": 30}, "rate must be a share from 0 to 1, got 30"),
        ({"rate": np.nan}, "rate must be"),
        ({"rate": "0.5"}, "rate must be"),
        ({"keep": "income"}, "keep must be a list"),
        ({"keep": None}, "keep must be a list"),
        ({"keep": iter(["income"])}, "keep must be a list"),
        ({"keep": ["wage"]}, "'wage'.*4 columns of X: income, debt, town, purpose"),
        ({"keep": [4]}, "keep holds 4"),
        ({"keep": [True, False, False, False]}, "keep holds True"),
        ({"drop": "town"}, "drop must be a list"),
        ({"drop": ["wage"]}, "drop holds 'wage'"),
        ({"drop": [0, 1, 2, 3]}, "drop holds all 4 columns"),
        ({"drop": ["town"], "keep": [2]}, r"keep and drop both hold \['town'\]"),
    ],
)
def test_bad_options_are_refused_with_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        RandomFeatureMask(**options).fit(loans()[0])
