import io

import numpy as np
import pandas as pd
import pytest

from tests.cli.applications import SAVED_AS, applications
from tests.cli.conftest import certificate, run, save, search

HEADER = "income,debt ratio,job,branch\n"


@pytest.fixture(scope="module")
def decisions(folder, data):
    return run("predict", folder, data, "--json").json["decisions"]


@pytest.fixture
def predict(folder, tmp_path):
    def predict(text, *options, folder=folder):
        (tmp_path / "new.csv").write_text(text, encoding="utf-8")
        return run("predict", folder, tmp_path / "new.csv", *options)

    return predict


@pytest.mark.parametrize(
    "way", ["german", "case and spaces", "xlsx of text", "parquet"]
)
def test_another_way_of_saving_gives_the_same_decisions(
    folder, decisions, tmp_path, way
):
    (tmp_path / "new").write_bytes(SAVED_AS[way](applications()))
    found = run("predict", folder, tmp_path / "new", "--json").json
    assert (found["decisions"], found["unseen"]) == (decisions, [])


def test_a_row_alone_gets_the_decision_that_it_gets_in_a_batch(predict, decisions):
    frame = applications()
    # Alone, 150 looks like a number, and a blank like no type at all.
    for row in [5, 7, *np.flatnonzero(frame["branch"] == "150")[:4]]:
        found = predict(frame.iloc[[row]].to_csv(index=False), "--json").json
        assert (found["decisions"], found["unseen"]) == ([decisions[row]], [])


def test_each_decision_stands_beside_its_own_row_and_line(predict):
    rows = "id," + HEADER + "a,90000,0.1,Clerk,007\n\nb,1000,0.5,Clerk,007\nc,,,,\n"
    ran = predict("New applications\n" + rows)
    found = pd.read_csv(io.StringIO(ran.out), dtype=str)
    assert found.iloc[:2, [0, 1, 5, 6]].to_numpy().tolist() == [
        ["3", "a", "007", "Yes"],
        ["5", "b", "007", "No"],
    ]
    assert "No feature has a value in 1 row (first on line 6)" in ran.err


def test_unseen_categories_are_reported_and_count_as_missing(predict):
    incomes = range(20_000, 70_000, 1000)
    pilots, blanks = (
        predict(HEADER + "".join(f"{i},0.3,{job},007\n" for i in incomes), "--json")
        for job in ("Pilot", "")
    )
    assert "'job' has 'Pilot', which the search never saw, in 50 rows" in pilots.err
    assert pilots.json["unseen"] == [
        {"column": "job", "values": ["Pilot"], "n_rows": 50, "first_line": 2}
    ]
    assert pilots.json["decisions"] == blanks.json["decisions"]


def test_markers_and_units_of_the_search_carry_over(predict, tmp_path):
    frame = applications()
    frame["income"] = frame["income"].map("${:.0f}".format).replace("$nan", "N")
    frame["debt ratio"] = frame["debt ratio"].map("{:.0%}".format)
    out = tmp_path / "out"
    search(
        save(frame, tmp_path / "a.csv"), out, "--missing N --max-iter 1 --tolerance 1"
    )
    assert predict(HEADER + "N,12%,Clerk,007", folder=out).code == 0
    assert predict(HEADER + "N,0,Clerk,007", folder=out).code == 0
    sheet = {"income": [5], "debt ratio": [0.12], "job": ["Clerk"], "branch": ["007"]}
    pd.DataFrame(sheet).to_excel(tmp_path / "new.xlsx", index=False)
    assert run("predict", out, tmp_path / "new.xlsx").code == 0
    for row, cell in [("5,12", "12"), ("5,0.8", "0.8"), ("€5,12%", "€5")]:
        ran = predict(f"{HEADER}{row},Clerk,007", folder=out)
        assert ran.code == 2
        assert f"'{cell}' on line 2, but the search read this column with" in ran.err


def test_no_decimal_mark_is_guessed_against_that_of_the_search(tmp_path):
    frame = applications()
    frame["income"] = frame["income"].map(
        lambda income: f"{income:,.0f}".replace(",", "."), na_action="ignore"
    )
    data, out = save(frame, tmp_path / "a.csv"), tmp_path / "out"
    search(data, out, "--decimal comma --max-iter 1 --tolerance 1")
    ran = run("predict", out, data)
    assert (ran.code, ran.out) == (2, "")
    assert "or --decimal comma" in ran.err
    selected = run("predict", out, data, "--decimal", "comma", "--json").json[
        "selected"
    ]
    share = certificate(out)["criteria"]["selection_rate"]
    assert np.mean(selected) == pytest.approx(share, abs=0.1)


def test_a_last_applicant_rated_average_is_not_taken_for_a_summary(predict, tmp_path):
    frame, out = applications().replace("Clerk", "Average"), tmp_path / "out"
    search(save(frame, tmp_path / "a.csv"), out, "--max-iter 1 --tolerance 1")
    rows = "job,income,debt ratio,branch\n" + "Café owner,5,0.1,007\n" * 2
    for last, lines in [("Average", [2, 3, 4]), ("Total", [2, 3])]:
        ran = predict(f"{rows}{last},5,0.1,007", "--json", folder=out)
        assert ran.json["lines"] == lines


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("incme,debt ratio,job,branch\n1,0.1,Clerk,007", "Did you mean 'incme'?"),
        (HEADER + "lots,0.1,Clerk,007", "'lots' on line 2, where a number is expected"),
        (HEADER + "12%,0.1,Clerk,007", "the search read this column without a unit"),
        (HEADER, "header but no rows"),
    ],
)
def test_bad_rows_get_no_decisions(predict, text, message):
    ran = predict(text)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


def test_a_file_is_not_overwritten_unasked(folder, data, decisions, tmp_path):
    out = tmp_path / "out.csv"
    out.write_text("mine")
    assert run("predict", folder, data, "--out", out).code == 2
    assert out.read_text() == "mine"
    assert run("predict", folder, data, "--out", out, "--overwrite").out == ""
    assert pd.read_csv(out)["ldasearch_decision"].tolist() == decisions
    ran = run("predict", folder, data, "--out", tmp_path / "none" / "out.csv")
    assert (ran.code, "a folder that exists" in ran.err) == (2, True)


def test_swapped_arguments_are_explained(folder, data):
    assert "There is no model.json in" in run("predict", data, folder).err
