import pickle
import shutil
from pathlib import Path

import pytest

from ldasearch import Certificate
from tests.stored.lender import ROWS, X, unfitted

FOLDER = Path(__file__).parent
STORED = Certificate.from_json((FOLDER / "certificate-v2" / "lender.json").read_bytes())

pytestmark = pytest.mark.filterwarnings(
    "ignore:The search began with", "ignore:Trying to unpickle"
)


def assert_ends_as_stored(search):
    c = search.certificate_
    assert (c.certified, c.n_guided, c.decisions) == (
        True,
        STORED.n_guided,
        STORED.decisions,
    )
    assert c.verify()


def test_a_stored_certificate_replays():
    assert unfitted().replay(STORED, X, **ROWS, n_draws=None).complete


def test_a_stored_checkpoint_goes_on(tmp_path):
    folder = shutil.copytree(FOLDER / "checkpoint-v2", tmp_path / "copy")
    stored = (folder / "draws.log").read_bytes()
    assert_ends_as_stored(unfitted(checkpoint=folder).fit(X, **ROWS))
    assert (folder / "draws.log").read_bytes().startswith(stored)


def test_a_saved_search_goes_on():
    search = pickle.loads((FOLDER / "search-v2" / "lender.pkl").read_bytes())
    assert not search.certificate_.certified
    search.set_params(warm_start=True, max_iter=1000)
    assert_ends_as_stored(search.fit(X, **ROWS))
