import pytest

from ldasearch.datasets import load_adult


@pytest.mark.parametrize(
    ("subset", "n_rows", "n_high"),
    [("all", 48_842, 11_687), ("train", 32_561, 7_841), ("test", 16_281, 3_846)],
)
def test_adult_has_its_published_counts(subset, n_rows, n_high):
    adult = load_adult(subset=subset)
    assert (len(adult.data), adult.target.sum()) == (n_rows, n_high)
    assert adult.data.dtypes.equals(load_adult().data.dtypes)


def test_race_and_sex_are_not_features_and_the_source_is_credited():
    adult = load_adult()
    assert list(adult.sensitive_features) == ["race", "sex"]
    assert not {"race", "sex", "income"} & set(adult.data)
    assert adult.data["workclass"].isna().sum() == 2_799
    assert "Becker" in adult.DESCR


def test_an_unknown_subset_is_refused():
    with pytest.raises(ValueError, match="'all', 'train' or 'test', got 'valid'"):
        load_adult(subset="valid")
