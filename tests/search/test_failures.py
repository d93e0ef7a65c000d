"""Dead workers, exhausted memory and Ctrl-C."""

import os
import signal
import sys
from concurrent.futures import BrokenExecutor

import pytest

from ldasearch import Certificate
from tests.samples import Spy, Troubled, make_search, row_numbers, run_search, sometimes
from tests.search.processes import fit, started, wait_for_draws

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def untroubled():
    return run_search(Troubled(), sometimes(None), gamma=0.05).certificate_


@pytest.fixture
def default_ctrl_c():
    # Test runners that start workers in the background ignore the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def assert_holds_its_work(search, untroubled):
    certificate = search.certificate_
    assert (certificate.certified, certificate.stop_reason) == (False, "interrupted")
    assert 0 < search.n_iter_ < len(untroubled.draws)
    assert certificate.draws == untroubled.draws[: search.n_iter_]
    assert not any(search.cv_results_["param_trouble"])
    assert certificate.verify()


@pytest.mark.parametrize(
    ("trouble", "n_jobs"),
    [
        ("memory", 1),
        ("native memory", 1),
        ("memory", 2),
        pytest.param("death", 2, marks=posix),
    ],
)
def test_a_draw_that_the_machine_failed_is_tried_again(
    trouble, n_jobs, untroubled, tmp_path
):
    model = Troubled(flag=str(tmp_path / "once"))
    with pytest.warns(UserWarning, match=r"draw \d+ is tried again"):
        search = run_search(model, sometimes(trouble), gamma=0.05, n_jobs=n_jobs)
    assert search.certificate_.draws == untroubled.draws
    assert search.certificate_.certified


@pytest.mark.filterwarnings("ignore:.*is tried again")
@pytest.mark.parametrize(
    ("trouble", "n_jobs", "error"),
    [("memory", 1, MemoryError), pytest.param("death", 2, BrokenExecutor, marks=posix)],
)
def test_a_draw_that_always_fails_the_machine_is_never_skipped(
    trouble, n_jobs, error, untroubled
):
    search = make_search(Troubled(), sometimes(trouble), gamma=0.05, n_jobs=n_jobs)
    with pytest.raises(error, match="skipping the draw would void the bound"):
        fit(search)
    assert_holds_its_work(search, untroubled)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_error_score_raise_gives_the_estimators_error(n_jobs, untroubled):
    search = make_search(
        Troubled(), sometimes("error"), gamma=0.05, error_score="raise", n_jobs=n_jobs
    )
    with pytest.raises(ZeroDivisionError, match="own message"):
        fit(search)
    assert_holds_its_work(search, untroubled)


@pytest.mark.parametrize("trouble", ["ctrl-c", "swallowed ctrl-c"])
def test_ctrl_c_is_raised_again_and_the_search_can_go_on(
    trouble, untroubled, tmp_path, default_ctrl_c
):
    model = Troubled(flag=str(tmp_path / "once"))
    search = make_search(model, sometimes(trouble), gamma=0.05, warm_start=True)
    with pytest.raises(KeyboardInterrupt):
        fit(search)
    assert_holds_its_work(search, untroubled)
    assert "NOT CERTIFIED: the search was interrupted" in str(search.certificate_)
    assert fit(search).certificate_.draws == untroubled.draws


@pytest.mark.parametrize("trouble", ["ctrl-c", "swallowed ctrl-c"])
def test_ctrl_c_during_the_baseline_leaves_nothing_behind(
    trouble, tmp_path, default_ctrl_c
):
    search = make_search(Troubled(), baseline=Troubled(trouble), checkpoint=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        fit(search)
    assert not hasattr(search, "certificate_")
    assert not (tmp_path / "search.json").exists()


@posix
def test_ctrl_c_at_a_terminal_leaves_no_worker(tmp_path):
    with started(tmp_path, 2) as process:
        wait_for_draws(tmp_path, 5, process)
        os.killpg(process.pid, signal.SIGINT)
        output, error = process.communicate(timeout=120)
    assert process.returncode == 130, error
    n_workers, text = output.split("\n", 1)
    certificate = Certificate.from_json(text)
    assert n_workers == "0"
    assert certificate.stop_reason == "interrupted"
    assert certificate.families[0].n_failed == 0
    assert certificate.verify()


class Fussy(Troubled):
    """Cannot decide on one row, as an encoder cannot on a category that is new."""

    row = None

    def predict(self, X):
        if self.shift and self.row in row_numbers(X):
            raise ValueError("Found unknown categories")
        return super().predict(X)


@pytest.fixture
def audit_row(monkeypatch, spy_log):
    row = run_search(Spy()).best_estimator_.entry_["seen"][-1][0]
    monkeypatch.setattr(Fussy, "row", row)


@pytest.mark.usefixtures("audit_row")
def test_a_baseline_that_fails_on_the_audit_rows_does_so_before_any_draw(spy_log):
    spy_log.clear()
    with pytest.raises(ValueError, match="unknown categories"):
        run_search(Spy(), baseline=Fussy(shift=0.01))
    assert spy_log == []


@pytest.mark.usefixtures("audit_row")
def test_a_winner_that_fails_on_the_audit_rows_does_not_cost_the_search():
    with pytest.warns(UserWarning, match="no audit.*unknown categories"):
        certificate = run_search(Fussy(), {"shift": [0.01]}).certificate_
    assert certificate.certified
    assert certificate.audit is None
    assert "optimistic" in str(certificate)
    assert "failed on the audit rows (ValueError)" in str(certificate)
    assert "unknown categories" not in certificate.to_json()
    assert certificate.verify()


@pytest.mark.parametrize("error_score", [float("nan"), "raise"])
@pytest.mark.filterwarnings("ignore:.*draws failed", "error:.*is tried again")
def test_an_error_that_the_caller_is_handling_is_not_the_draws(error_score):
    def outcome():
        try:
            search = run_search(
                Troubled(), sometimes("error", 3), error_score=error_score
            )
        except ZeroDivisionError as error:
            return getattr(error, "__notes__", None)
        assert "failed" in search.cv_results_["status"]
        return search.certificate_

    expected = outcome()
    try:
        raise FileNotFoundError("no saved search")
    except FileNotFoundError:
        assert outcome() == expected
