import json
from pathlib import Path

import pytest

from ldasearch import Certificate
from ldasearch.stopping._rules import RULES

FILES = sorted(Path(__file__).parent.glob("certificate-v*/*.json"))


def test_every_rule_has_a_stored_certificate():
    rules = {json.loads(file.read_bytes())["rule"] for file in FILES}
    assert rules == set(RULES)


@pytest.mark.parametrize("file", FILES, ids=lambda file: "/".join(file.parts[-2:]))
def test_a_stored_certificate_opens_whole_and_verifies(file):
    certificate = Certificate.from_json(file.read_bytes())
    assert json.loads(certificate.to_json()) == json.loads(file.read_bytes())
    assert certificate.verify()
    assert ("\nCERTIFIED" in str(certificate)) == certificate.certified
    assert certificate.data.hash in certificate.to_html()
