"""Folders that earlier releases wrote. Add to ``stored/``; never rewrite it.

``v1`` came from `V1`, run on ``v1/loans.csv``, which holds made-up rows.
"""

import json
import shlex
import shutil
from pathlib import Path

import pytest
import sklearn

from tests.cli.conftest import certificate, run

STORED = Path(__file__).parent / "stored" / "v1"
DATA = STORED / "loans.csv"
V1 = shlex.split(
    "--target approved --positive yes --where 'debt ratio<0.58' --sensitive group "
    "--group 'A: group=White' --group 'B: group=Métis' --reference A "
    "--missing branch=150 --not-missing job=NA --tolerance 0.1 --min-group-size 10 "
    "--gamma 0.2 --seed 0 --jobs 1"
)
IS_SAME_VERSION = certificate(STORED)["versions"]["scikit-learn"] == [
    sklearn.__version__
]


def test_a_stored_recipe_rebuilds_its_search():
    assert run("verify", STORED).code == 0
    faults = run("verify", STORED, "--data", DATA, "--json").json["faults"]
    assert not any("hash" in fault for fault in faults)
    assert faults == [] or not IS_SAME_VERSION


def test_a_stored_model_decides_as_it_did_or_says_why_not():
    ran = run("predict", STORED, DATA, "--json")
    if IS_SAME_VERSION or ran.code == 0:
        expected = json.loads((STORED / "decisions.json").read_text())
        assert ran.json["decisions"] == expected
    else:
        assert "Install that version to use it." in ran.err


def test_a_stored_folder_knows_its_search(tmp_path):
    copy = shutil.copytree(STORED, tmp_path / "copy")
    assert (
        "differs in --seed." in run("search", DATA, *V1, "--seed", 1, "--out", copy).err
    )
    ran = run("search", DATA, *V1, "--out", copy)
    assert "Going on with the search" in ran.err
    if not IS_SAME_VERSION:
        pytest.skip("another scikit-learn may train other models")
    assert certificate(copy)["draws"] == certificate(STORED)["draws"]
