import json
import pickle
from pathlib import Path

import pytest

from ldasearch import Stopper
from tests.samples import applicants

FOLDER = Path(__file__).parent / "search-v1"
DECISIONS = json.loads((FOLDER / "decisions.json").read_bytes())

pytestmark = pytest.mark.filterwarnings(
    "ignore:The search began with", "ignore:Trying to unpickle"
)


@pytest.mark.parametrize("name", ["penalty", "mask", "reduction"])
def test_a_saved_search_decides_as_it_did_and_can_be_extended(name):
    search = pickle.loads((FOLDER / f"{name}.pkl").read_bytes())
    X, y, group = applicants()
    assert "".join(map(str, search.predict(X[:200]))) == DECISIONS[name]
    assert search.certificate_.verify()

    before = search.certificate_.draws
    assert len(search.cv_results_["seed"]) == len(before)
    search.set_params(warm_start=True, max_iter=len(before) + 1)
    with pytest.warns(match="not certified"):
        search.fit(X, y, sensitive_features=group)
    assert search.certificate_.draws[:-1] == before


def test_saved_stoppers_go_on_as_new_ones():
    for stopper in pickle.loads((FOLDER / "stoppers.pkl").read_bytes()):
        fresh = Stopper(stopper.gamma, stopper.delta, stopper.rule)
        losses = [0.1 + index * 37 % 101 / 1000 for index in range(200)]
        for loss in losses:
            fresh.update(loss)
        for loss in losses[stopper.n_draws :]:
            stopper.update(loss)
        assert stopper.bound == pytest.approx(fresh.bound, rel=1e-9)


def test_a_search_from_a_later_release_is_refused(search):
    rebuild, arguments, state, *_ = search.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    with pytest.raises(ValueError, match=r"version 99.*Upgrade ldasearch"):
        rebuild(*arguments).__setstate__(state | {"_pickle_version": 99})
