import copy
import io
import os
import pickle
import sys
import types
from pathlib import Path

import cloudpickle
import joblib
import numpy as np
import pytest
import skops.io
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from tests import samples
from tests.samples import Linear, applicants, make_search, run_search

X, Y, GROUP = applicants()
# From `tests.cli.samples`, under the oldest libraries. `make test-oldest` adds its own.
STORED = [*Path(__file__).parents[1].glob("stored/search-v2/oldest.pkl")]
if samples_root := os.getenv("LDASEARCH_SAMPLES"):
    STORED.append(Path(samples_root, "search.pkl"))
SCRIPT = """
import numpy as np
TABLE = ["a secret"]
def squash(X):
    return np.tanh(X) * len(TABLE)
"""


def by_joblib(search):
    joblib.dump(search, file := io.BytesIO(), compress=1)
    return joblib.load(io.BytesIO(file.getvalue()))


def by_skops(search):
    saved = skops.io.dumps(search)
    return skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))


COPIERS = {
    "pickle": lambda search: pickle.loads(pickle.dumps(search)),
    "protocol 2": lambda search: pickle.loads(pickle.dumps(search, 2)),
    "cloudpickle": lambda search: pickle.loads(cloudpickle.dumps(search)),
    "joblib": by_joblib,
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
}


@pytest.fixture(scope="module")
def linear():
    return run_search(Linear(noise=0.1))


@pytest.fixture
def script(monkeypatch):
    """The user's script, as the module ``__main__``."""
    module = types.ModuleType("__main__")
    exec(SCRIPT, vars(module))
    monkeypatch.setitem(sys.modules, "__main__", module)
    return module


@pytest.fixture
def scripted(script):
    return run_search(make_pipeline(FunctionTransformer(script.squash), Linear(0, 0.1)))


def without_model(saved, cause):
    with pytest.warns(match=f"could not load estimator, .*best_estimator_.*{cause}"):
        return pickle.loads(saved)


@pytest.mark.parametrize("way", COPIERS)
def test_a_copy_is_whole(scripted, way):
    copied = COPIERS[way](scripted)
    assert copied.certificate_ == scripted.certificate_
    assert {k: type(v) for k, v in vars(copied).items()} == {
        k: type(v) for k, v in vars(scripted).items()
    }
    np.testing.assert_array_equal(copied.predict(X), scripted.predict(X))
    assert (copied.best_estimator_ is scripted.best_estimator_) == (way == "copy")
    again = clone(copied).fit(X, Y, sensitive_features=GROUP)
    assert again.certificate_.draws == scripted.certificate_.draws


def test_skops_is_handed_no_pickle(linear, monkeypatch):
    monkeypatch.delattr(pickle, "loads")
    np.testing.assert_array_equal(by_skops(linear).predict(X), linear.predict(X))


def test_pickle_names_a_scripts_function_and_leaves_its_globals(scripted, script):
    saved = pickle.dumps(scripted)
    assert b"a secret" not in saved
    assert pickle.loads(saved).best_estimator_[0].func is script.squash
    del script.squash
    assert without_model(saved, "squash").certificate_ == scripted.certificate_


def test_cloudpickle_takes_a_scripts_function_along(scripted, script):
    saved, expected = cloudpickle.dumps(scripted), scripted.predict(X)
    script.squash = np.negative
    np.testing.assert_array_equal(pickle.loads(saved).predict(X), expected)


def test_a_worker_process_gets_a_scripts_function(scripted):
    call = joblib.delayed(scripted.predict)(X)
    (found,) = joblib.Parallel(n_jobs=2)([call])
    np.testing.assert_array_equal(found, scripted.predict(X))


def refuse(self, state):
    raise TypeError("another version")


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps])
@pytest.mark.parametrize(
    ("upgrade", "cause"),
    [
        (lambda patch: patch.delattr(samples, "Linear"), "Linear"),
        (lambda patch: patch.setitem(sys.modules, "tests.samples", None), "samples"),
        (lambda patch: patch.setattr(Linear, "__setstate__", refuse), "another ver"),
    ],
    ids=["class", "module", "state"],
)
def test_the_certificate_outlives_the_model(linear, dumps, upgrade, cause):
    saved = dumps(linear)
    with pytest.MonkeyPatch.context() as patch:
        upgrade(patch)
        loaded = without_model(saved, cause)
        assert loaded.certificate_ == linear.certificate_
        assert loaded.certificate_.verify()
        assert loaded.best_disparity_ == linear.best_disparity_
        assert list(loaded.cv_results_["seed"]) == list(linear.cv_results_["seed"])
        assert "Unloadable" in repr(loaded)
        with pytest.raises(NotFittedError, match=f"best_estimator_ .*{cause}"):
            loaded.predict(X)
        with pytest.raises(TypeError, match=f"(?s)estimator.*Unloadable.*{cause}"):
            loaded.fit(X, Y, sensitive_features=GROUP)
        saved_again = dumps(loaded)
    restored = pickle.loads(saved_again)
    np.testing.assert_array_equal(restored.predict(X), linear.predict(X))


def test_a_lost_baseline_does_not_take_the_chosen_model_along(monkeypatch):
    in_use = FrozenEstimator(Linear().fit(*applicants(seed=1)[:2]))
    search = run_search(baseline=in_use, tolerance=0.2)
    saved = pickle.dumps(search)
    monkeypatch.delattr(samples, "Linear")
    with pytest.warns(match="could not load baseline, baseline_estimator_ "):
        loaded = pickle.loads(saved)
    np.testing.assert_array_equal(loaded.predict(X), search.predict(X))


class Experiment:
    def score(self, model, X, y):
        return model.score(X, y)


def test_a_part_may_lead_back_to_the_search():
    experiment = Experiment()
    search = run_search(scoring=experiment.score)
    experiment.searches = [search, copy.copy(search)]
    assert pickle.loads(pickle.dumps(search)).score(X, Y) == search.score(X, Y)


def test_an_unfitted_search_has_nothing_to_rescue(monkeypatch):
    saved = pickle.dumps(make_search(Linear()))
    monkeypatch.delattr(samples, "Linear")
    with pytest.raises(AttributeError, match="Linear"):
        pickle.loads(saved)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.parent.name)
@pytest.mark.filterwarnings("ignore:The saved search has its", "ignore:Trying to unp")
def test_a_stored_search_gives_up_its_certificate_under_any_versions(path):
    certificate = pickle.loads(path.read_bytes()).certificate_
    assert certificate.verify()
    assert certificate.certified
