import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from ldasearch import Certificate
from tests.certificate.kinds import certificate_of
from tests.samples import run_search

FIRST = Path(__file__).parents[1] / "stored" / "certificate-v1" / "targeted.json"


def test_context_is_kept_in_the_json_and_changes_no_claim():
    plain = certificate_of("plain")
    told = plain.with_context(
        title="Loans", file_name=Path("loans.csv"), rows_left_out={"blank": np.int64(3)}
    )
    read = Certificate.from_json(told.to_json())
    assert read.verify()
    assert (read.context.file_name, read.context.rows_left_out) == (
        "loans.csv",
        {"blank": 3},
    )
    assert read.context.warnings == plain.context.warnings != ()
    assert plain.context.title is None


@pytest.mark.parametrize(
    ("context", "message"),
    [({"titel": "Loans"}, "takes .*'title'.* got .'titel'"), ({"note": 3}, "note")],
)
def test_context_that_cannot_be_recorded_is_refused(context, message):
    with pytest.raises(TypeError, match=message):
        certificate_of("plain").with_context(**context)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"finding": "found"}, "version 1 has no finding"),
        ({"seed": 10**400}, "too large"),
    ],
)
def test_a_first_format_file_with_what_no_release_wrote_is_damaged(change, message):
    with pytest.raises(ValueError, match=f"is damaged: .*{message}"):
        Certificate.from_json(json.dumps(json.loads(FIRST.read_bytes()) | change))


def test_settings_without_a_limit_can_be_stored():
    limits = {"max_iter": 10**30, "max_time": np.inf, "rate_tolerance": 10**30}
    certificate = run_search(**limits).certificate_
    assert pickle.loads(pickle.dumps(certificate)).verify()
    assert certificate.settings.max_time == "inf"
