import re

import numpy as np
import pytest

from ldasearch import certify
from tests.cli.conftest import certificate, run

LOSSES = np.random.default_rng(0).normal(0.1, 0.01, 60).round(4).tolist()


@pytest.fixture
def certify_log(tmp_path):
    def certify_log(lines, *options, encoding="utf-8"):
        (tmp_path / "log").write_bytes("\n".join(map(str, lines)).encode(encoding))
        return run("certify", tmp_path / "log", "--column", "gap", *options)

    return certify_log


@pytest.mark.parametrize(
    ("lines", "encoding"),
    [
        (["gap", *LOSSES], "utf-8"),
        ([" GAP", *(f"{loss:.2%}" for loss in LOSSES)], "utf-16"),
        (["gap", *(str(loss).replace(".", ",") for loss in LOSSES)], "utf-8-sig"),
        (["Tuning log", "", "run;Gap", *(f"é;{loss}" for loss in LOSSES)], "cp1252"),
        (["run,gap", *(f"a,{loss}" for loss in LOSSES), "Average,0.1"], "utf-8"),
    ],
)
def test_a_log_however_saved_gives_the_librarys_bound(certify_log, lines, encoding):
    ran = certify_log(lines, "--json", encoding=encoding)
    assert (ran.code, ran.json["n_draws"]) == (0, 60)
    assert ran.json["bound"] == certify(LOSSES).bound


def test_delta_and_rule_reach_the_bound(certify_log):
    options = "--delta", "0.1", "--rule", "iterated_log", "--json"
    found = certify_log(["gap", *LOSSES], *options).json
    assert found["bound"] == certify(LOSSES, delta=0.1, rule="iterated_log").bound
    assert found["best_line"] == np.argmin(LOSSES) + 2


@pytest.mark.parametrize(
    ("losses", "options", "code", "start"),
    [
        (LOSSES, [], 0, "Implied γ: "),
        (LOSSES, ["--gamma", "0.01"], 0, "CERTIFIED"),
        (LOSSES, ["--gamma", "0.001"], 3, "NOT CERTIFIED"),
        (sorted(LOSSES), ["--gamma", "0.01"], 3, "NOT CERTIFIED: the log does not"),
    ],
)
def test_the_exit_code_is_the_verdict(certify_log, losses, options, code, start):
    ran = certify_log(["gap", *losses], *options)
    assert ran.code == code
    assert ran.out.startswith(start)


def test_guided_draws_are_not_counted(certify_log):
    lines = ["guided,gap", "True,0.2", *(f"False,{loss}" for loss in LOSSES)]
    ran = certify_log(lines)
    assert (ran.code, "--where guided=false" in ran.err) == (2, True)
    assert certify_log(lines, "--where", "guided=false", "--json").json["n_draws"] == 60


@pytest.mark.parametrize("name", ["status", "State"])
def test_rejected_draws_are_not_counted_unasked(certify_log, name):
    lines = [f"{name},gap", "below_floor,0.001", *(f"ok,{loss}" for loss in LOSSES)]
    ran = certify_log(lines, "--gamma", "0.001")
    assert (ran.code, ran.out) == (2, "")
    assert f"--where {name}=VALUE" in ran.err
    found = certify_log(lines, "--where", f"{name}=ok", "--json").json
    assert found["bound"] == certify(LOSSES).bound


def test_the_draws_of_a_search_give_its_bound(folder):
    words = "--column", "disparity", "--where", "status=accepted", "--json"
    found = run("certify", folder / "draws.csv", *words).json
    assert found["bound"] == certificate(folder)["bound"]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["gap", 0.1, 8], [], "'8' on line 3, but a loss .* percentages"),
        (["gap", 0.1, -0.1], [], "'-0.1' on line 3, .* absolute value"),
        (["a,gap", "x,0.1", "y,"], [], "'' on line 3, .* --where"),
        (["gaps", 0.1], [], "Did you mean 'gaps'"),
        (["gap", 0.1], ["--rule", "targeted"], "needs a gamma fixed beforehand"),
        (["gap", 0.1], ["--rule", "population"], "needs an audit set"),
    ],
)
def test_a_bad_log_is_refused_by_line(certify_log, lines, options, message):
    ran = certify_log(lines, *options)
    assert (ran.code, ran.out) == (2, "")
    assert re.search(message, ran.err)


def test_plan_gives_the_most_models_of_each_rule():
    limits = run("plan", "--gap", "0.08", "--json").json["max_models"]
    assert (limits["anytime"], limits["targeted"], len(limits)) == (54, 24, 6)


def test_plan_gives_gamma_from_money():
    out = run("plan", "--cost-per-model", 50, "--value-per-point", 500).out
    assert out.startswith("--gamma 0.001: ")
    assert "12,418" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--cost-per-model 5", "or both --cost-per-model and --value-per-point"),
        ("--cost-per-model 5 --value-per-point 5 --gamma 0.1", "Give either"),
        ("--cost-per-model 500 --value-per-point 1", "At --cost-per-model 500 and"),
        ("--gap 8", "--gap: must be a number from 0 to 1"),
    ],
)
def test_a_bad_plan_is_refused(words, message):
    ran = run("plan", *words.split())
    assert (ran.code, message in ran.err) == (2, True)
