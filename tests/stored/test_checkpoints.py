import shutil
from pathlib import Path

import pytest
from scipy.stats import loguniform
from sklearn.naive_bayes import GaussianNB

from ldasearch import GapPenalizedClassifier
from tests.samples import run_search
from tests.stored.calls import figures, fit, unfitted

pytestmark = pytest.mark.filterwarnings(
    "ignore:The search began with", "ignore:Trying to unpickle"
)


def search_v1(folder, **options):
    """The call that wrote ``checkpoint-v1``, with ``max_iter=3``."""
    return run_search(
        GapPenalizedClassifier(GaussianNB()),
        {"penalty": loguniform(0.02, 0.2)},
        selection_rate="baseline",
        rule="population",
        gamma=0.2,
        checkpoint=folder,
        **options,
    )


@pytest.mark.parametrize("with_models", [True, False])
def test_a_stored_checkpoint_goes_on_as_an_unbroken_search(with_models, tmp_path):
    folder = shutil.copytree(
        Path(__file__).parent / "checkpoint-v1",
        tmp_path / "copy",
        ignore=None if with_models else shutil.ignore_patterns("*.pkl"),
    )
    stored = (folder / "draws.log").read_bytes()
    resumed, unbroken = search_v1(folder), search_v1(None)

    assert resumed.certificate_.certified
    assert resumed.certificate_.earlier_stops == (3,)
    assert resumed.certificate_.draws == unbroken.certificate_.draws
    assert (folder / "draws.log").read_bytes().startswith(stored)


def test_a_stored_checkpoint_of_a_killed_search_goes_on_without_a_look(tmp_path):
    killed = Path(__file__).parent / "checkpoint-v1-killed"
    folder = shutil.copytree(killed, tmp_path / "copy")
    stored = (folder / "draws.log").read_bytes()
    resumed, unbroken = (
        fit(unfitted("weighted", rule="targeted", checkpoint=each), "weighted")
        for each in (folder, None)
    )

    assert figures(resumed) == figures(unbroken)
    assert resumed.certificate_.earlier_stops == ()
    assert (folder / "draws.log").read_bytes().startswith(stored)


@pytest.mark.parametrize("option", [{"n_guided": 2}, {"missing_outcome": "measure"}])
def test_a_stored_checkpoint_does_not_go_on_under_a_later_option(option, tmp_path):
    folder = shutil.copytree(
        Path(__file__).parent / "checkpoint-v1-killed", tmp_path / "copy"
    )
    search = unfitted("weighted", rule="targeted", checkpoint=folder, **option)
    with pytest.raises(ValueError, match=f"differs in: {next(iter(option))}"):
        fit(search, "weighted")
