import json

import pytest

from ldasearch.cli._commands import _verify
from tests.cli.applications import SAVED_AS, applications
from tests.cli.conftest import certificate, run, save


@pytest.fixture
def forge(folder, tmp_path):
    def forge(edit):
        fields = certificate(folder)
        edit(fields)
        (tmp_path / "forged.json").write_text(json.dumps(fields))
        return tmp_path / "forged.json"

    return forge


def swap_groups(fields):
    other = {"White": "Métis", "Métis": "White"}
    for model in (fields["audit"], fields["audit"]["baseline"]):
        for group in model["groups"]:
            group["name"] = other[group["name"]]


def flatter_the_winner(fields):
    fields["draws"][fields["winner"]["index"]]["score"] = 0.999


def in_recipe(old, new):
    def edit(fields):
        assert old in fields["recipe"]
        fields["recipe"] = fields["recipe"].replace(old, new)

    return edit


def test_a_certificate_verifies_and_says_what_was_not_checked(folder):
    ran = run("verify", folder / "certificate.json")
    assert ran.code == 0
    assert ran.out.startswith("VERIFIED: the claim follows")
    assert "Not checked: that these draws were really made" in ran.out


@pytest.mark.parametrize("way", ["bom", "capitals", "parquet"])
def test_it_verifies_against_the_data_however_saved(folder, tmp_path, way):
    frame = applications().assign(remark="added later")
    (tmp_path / "data").write_bytes(SAVED_AS[way](frame))
    found = run("verify", folder, "--data", tmp_path / "data", "--json")
    assert (found.code, found.json["verified"], found.json["with_data"]) == (0, 1, 1)


@pytest.mark.parametrize(
    "edit",
    [
        lambda c: c.update(bound=c["bound"] / 2),
        lambda c: c.update(n_accepted=c["n_accepted"] + 1),
        lambda c: c.update(gamma=0.001),
        lambda c: c["draws"][c["winner"]["index"]].update(disparity=0.9),
        lambda c: c["draws"].pop(0),
        lambda c: c["audit"].update(disparity=0.0),
    ],
)
def test_an_edit_that_breaks_the_claim_fails(forge, edit):
    ran = run("verify", forge(edit))
    assert (ran.code, ran.out[:12]) == (4, "NOT VERIFIED")
    assert run("verify", forge(edit), "--json").json["certified"] is False


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (flatter_the_winner, "score is stated as 0.999"),
        (swap_groups, "name is stated as"),
        (lambda c: c["objective"].update(pos_label="approved = No"), "favourable"),
        (lambda c: c["procedure"].update(trained_on_groups=False), "trained_on_groups"),
        (lambda c: c["data"].update(n_rows=10**6), "n_rows"),
        (in_recipe('"logistic"', '"boosting"'), "is stated as"),
    ],
)
def test_the_data_shows_up_a_consistent_lie(forge, data, edit, fault):
    assert run("verify", forge(edit)).code == 0
    ran = run("verify", forge(edit), "--data", data, "--json")
    assert ran.code == 4
    assert fault in " ".join(ran.json["faults"])


@pytest.mark.parametrize(
    ("column", "value"), [("income", 1.0), ("group", "Other"), ("job", "Pilot")]
)
def test_one_changed_cell_is_noticed(folder, tmp_path, column, value):
    frame = applications()
    frame.loc[300, column] = value
    ran = run("verify", folder, "--data", save(frame, tmp_path / "data.csv"))
    assert ran.code == 4
    assert "its hash differs" in ran.out


def test_a_renamed_category_is_noticed(folder, tmp_path):
    data = save(applications().replace("Clerk", "Cleric"), tmp_path / "data.csv")
    assert "its hash differs" in run("verify", folder, "--data", data).out


def test_other_library_versions_are_named_as_a_possible_cause(forge, data):
    def edit(fields):
        flatter_the_winner(fields)
        fields["versions"]["scikit-learn"] = ["0.1"]

    assert "ran with scikit-learn 0.1" in run("verify", forge(edit), "--data", data).err


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda c: c.update(recipe=None), "made in Python"),
        (lambda c: c.update(recipe="[]"), "recipe is damaged"),
        (in_recipe('"logistic"', '"os.getcwd"'), "recipe is damaged"),
        (in_recipe('"format_version": 2', '"format_version": 3'), "Upgrade ldasearch"),
        (in_recipe('["group"]', "[]"), "names no column"),
        (in_recipe('"audit_size": 0.2', '"audit_size": 7'), "--audit-size must be"),
    ],
)
def test_a_recipe_offers_only_fixed_choices(forge, data, edit, message):
    ran = run("verify", forge(edit), "--data", data)
    assert ran.code == 2
    assert message in ran.err


def test_a_file_that_is_no_certificate_is_bad_input(folder, data, monkeypatch):
    for path, message in [
        (data, "not valid JSON"),
        (folder / "model.json", "not an ldasearch certificate"),
        (folder / "none.json", "There is no file"),
    ]:
        ran = run("verify", path)
        assert (ran.code, message in ran.err, "to_json" in ran.err) == (2, True, False)
    monkeypatch.setattr(_verify, "MAX_JSON_SIZE", 100)
    assert "limit of 100 bytes" in run("verify", folder).err


def test_a_certificate_saved_again_by_a_windows_editor_verifies(folder, tmp_path):
    text = (folder / "certificate.json").read_text().replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "certificate.json").write_bytes(text.encode(encoding))
        assert run("verify", tmp_path).code == 0
