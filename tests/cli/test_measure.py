import csv
import io
import shlex

import numpy as np
import pandas as pd
import pytest

from ldasearch import Attribute, disparity_table
from tests.cli.applications import applications
from tests.cli.conftest import run, save


@pytest.fixture(scope="module")
def frame():
    frame, rng = applications(), np.random.default_rng(0)
    frame["sex"] = rng.choice(["Female", "Male", None], 600, p=[0.45, 0.45, 0.1])
    frame["score"] = (frame["approved"] == "Yes") + rng.normal(size=600).round(1)
    frame["risk"], frame["w"] = -frame["score"], rng.integers(1, 5, 600)
    frame["a"] = rng.uniform(size=600).round(2)
    return frame.assign(b=(1 - frame["a"]).round(2))


@pytest.fixture(scope="module")
def measure(frame, tmp_path_factory):
    data = save(frame, tmp_path_factory.mktemp("measure") / "a.csv")
    return lambda options: run("measure", data, *shlex.split(options))


def test_it_is_the_standard_table_in_every_form(frame, measure, tmp_path):
    options = (
        "--decision approved --score score --weight w --sensitive group sex "
        "--probabilities 'proxy: a,b' --reference white --reference sex=Male "
        "--delta 0.1 "
    )
    attributes = [
        Attribute("proxy", probabilities=["a", "b"]),
        Attribute("group", reference="White"),
        Attribute("sex", reference="Male"),
    ]
    expected = disparity_table(
        frame["approved"] == "Yes",
        frame,
        attributes,
        scores=frame["score"],
        sample_weight=frame["w"],
        alpha=0.1,
    )
    out = tmp_path / "table.csv"
    as_json = measure(f"{options} --json --out {shlex.quote(str(out))}").json["table"]
    as_csv = io.StringIO(measure(options + "--csv").out)
    for found in (pd.DataFrame(as_json), pd.read_csv(as_csv), pd.read_csv(out)):
        pd.testing.assert_frame_equal(found, expected, check_dtype=False)

    text, women = measure(options).out, expected.set_index("group").loc["Female"]
    assert f"sex, against 'Male' (unknown in {frame['sex'].isna().sum()} rows)" in text
    row = next(line for line in text.splitlines() if "Female" in line).split()
    assert row[1:4] == [
        f"{women.n:.0f}",
        f"{women.rate:.1%}",
        f"{women.impact_ratio:.3f}",
    ]
    assert "90% interval" in text


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ("--score score", lambda s: s > s.median()),
        ("--score score --cutoff 1", lambda s: s >= 1),
        ("--score risk --cutoff=-1 --lower-is-better", lambda s: s >= 1),
        ("--score score --selection-rate 0.25", lambda s: s >= s.nlargest(150).min()),
    ],
)
def test_scores_are_cut_into_decisions(frame, measure, options, rule):
    found = measure(f"{options} --sensitive group --json").json
    rates = rule(frame["score"]).groupby(frame["group"]).mean().to_dict()
    assert {row["group"]: row["rate"] for row in found["table"]} == pytest.approx(rates)
    assert found["warnings"] == []


def test_a_score_named_like_a_risk_is_doubted(measure):
    assert "--lower-is-better" in measure("--score risk --sensitive group").err


def test_intersections_come_beside_each_attribute(frame, measure):
    options = (
        "--decision approved --sensitive group sex --intersections --min-share 0.02"
    )
    table = pd.DataFrame(measure(f"{options} --json").json["table"])
    assert list(table["attribute"].unique()) == ["group", "sex", "group & sex"]
    rates = (frame["approved"] == "Yes").groupby([frame["group"], frame["sex"]]).mean()
    np.testing.assert_allclose(table["impact_ratio"][-4:], rates / rates.max())


def test_a_study_gives_the_rows_the_groups_and_the_production_scores(frame, tmp_path):
    save(frame, tmp_path / "a.csv")
    study = tmp_path / "study.toml"
    study.write_text(
        'data = "a.csv"\ntarget = "approved"\npositive = "No"\nwhere = "w>1"\n'
        'baseline_scores = "risk"\nlower_is_better = true\nselection_rate = 0.5\n'
        "[attributes.sex]"
    )
    used = frame[frame["w"] > 1]
    found = run("measure", "--study", study, "--json").json
    assert found["selected"] == f"risk <= {used['risk'].median():g}, the best 50%"
    found = run("measure", "--study", study, "--decision", "approved", "--json").json
    assert found["n_selected"] == (used["approved"] == "No").sum()


def test_users_text_stays_text(tmp_path):
    frame = applications().rename(columns={"group": "@who"})
    frame["@who"] = frame["@who"].map({"Métis": "\x1b[31mx", "White": "=1+1"})
    words = (
        save(frame, tmp_path / "a.csv"),
        "--decision",
        "approved",
        "--sensitive",
        "@who",
    )
    text, as_csv = run("measure", *words), run("measure", *words, "--csv")
    assert "\x1b" not in text.out + text.err + as_csv.out
    rows = list(csv.DictReader(as_csv.out.splitlines()))
    assert {(row["attribute"], row["reference"]) for row in rows} == {
        ("'@who", "'=1+1")
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--sensitive group", "required: --decision or --score"),
        ("--score score --cutoff 99 --sensitive group", "selects nobody"),
        ("--score w --where w!=2,3 --cutoff 1 --sensitive group", "selects everybody"),
        ("--decision approved", "required: --sensitive"),
        ("--decision job --sensitive group", "Say which is favourable"),
        ("--decision approved --sensitive group --cutoff 1", "--cutoff selects by"),
        ("--decision approved --sensitive group --reference Whte", "mean 'White'?"),
        ("--decision approved --sensitive group --intersections", "two attributes"),
        ("--decision approved --sensitive group --min-share 0.9", "--min-share 0.9"),
        ("--decision approved --sensitive a", "use --probabilities"),
        ("--decision approved --sensitive group --json --csv", "--json or --csv"),
        ("--decision group --sensitive group --positive White", "is both"),
    ],
)
def test_a_mistake_gets_its_cause_and_remedy(measure, options, message):
    ran = measure(options)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err.partition("Error: ")[2]


def test_many_blank_decisions_and_filler_scores_are_doubted(frame, tmp_path):
    frame = frame.copy()
    frame.loc[::10, "approved"], frame.loc[1::10, "score"] = None, 9999
    words = shlex.split("--decision approved --score score --sensitive group --json")
    blank, filler = run("measure", save(frame, tmp_path / "a"), *words).json["warnings"]
    assert "'approved' is missing in 60 of 600 rows" in blank
    assert "--missing score=9999" in filler
