"""The Adult census data, shipped with the package."""

from importlib.resources import files
from typing import Literal

import pandas as pd
from sklearn.utils import Bunch

_SENSITIVE = ["race", "sex"]


def load_adult(*, subset: Literal["all", "train", "test"] = "all") -> Bunch:
    """Load the Adult census data of Becker and Kohavi (CC BY 4.0).

    Parameters
    ----------
    subset : {"all", "train", "test"}, default="all"
        All 48,842 rows, the 32,561 of ``adult.data`` or the 16,281 of
        ``adult.test``.

    Returns
    -------
    adult : Bunch
        data : DataFrame
            The 12 features, without race and sex. Text columns are categorical,
            and three of them have missing values.
        target : Series
            1 if the person earns more than $50,000 a year, else 0.
        sensitive_features : DataFrame
            The columns ``race`` and ``sex``.
        frame : DataFrame
            All 15 columns in their original order, with ``income`` as text.
        DESCR : str
            Source and licence.

    Examples
    --------
    >>> from ldasearch.datasets import load_adult
    >>> adult = load_adult()
    >>> adult.data.shape
    (48842, 12)
    """
    if subset not in ("all", "train", "test"):
        raise ValueError(f"subset must be 'all', 'train' or 'test', got {subset!r}.")

    folder = files("ldasearch.datasets")
    with (folder / "adult.csv.xz").open("rb") as file:
        frame = pd.read_csv(file, compression="xz")
    # Before the subset is taken, so that both subsets have the same categories.
    text = frame.select_dtypes(exclude="number").columns
    frame = frame.astype(dict.fromkeys(text, "category"))
    if subset != "all":
        frame = frame[frame["subset"] == subset].reset_index(drop=True)
    frame = frame.drop(columns="subset")

    return Bunch(
        data=frame.drop(columns=[*_SENSITIVE, "income"]),
        target=(frame["income"] == ">50K").astype(int),
        sensitive_features=frame[_SENSITIVE],
        frame=frame,
        DESCR=(folder / "adult.txt").read_text(encoding="utf-8"),
    )
