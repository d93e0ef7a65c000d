import json
from pathlib import Path

import pytest

from tests.stored.calls import OPTIONS, figures, fit, unfitted

RECORDED = json.loads((Path(__file__).parent / "draws-v1.json").read_bytes())


@pytest.mark.parametrize("name", OPTIONS)
def test_a_seeded_call_makes_the_draws_that_it_made_in_the_first_release(name):
    found = figures(fit(unfitted(name), name))
    assert found == {key: pytest.approx(value) for key, value in RECORDED[name].items()}
