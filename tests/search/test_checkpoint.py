import json
import os
import shutil
import signal
import sys

import numpy as np
import pytest
from scipy.stats import loguniform

from ldasearch import GapPenalizedClassifier, LDASearchCV
from tests.samples import Linear, Spy, applicants, run_search
from tests.search.processes import fit, slow_search, started, wait_for_draws

pytestmark = pytest.mark.filterwarnings("ignore:The search is not certified")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def unbroken():
    return fit(slow_search())


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "runs" / "checkpoint"


def contents(folder):
    return {p.name: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.iterdir()}


def assert_same(search, expected):
    assert search.certificate_ == expected.certificate_
    assert search.cv_results_["params"] == expected.cv_results_["params"]
    X = applicants(300, seed=1)[0]
    np.testing.assert_array_equal(search.predict(X), expected.predict(X))


@posix
def test_a_search_killed_twice_ends_as_an_unbroken_one(folder, unbroken):
    for n_draws, n_jobs in [(1, 1), (12, 2)]:
        with started(folder, n_jobs) as process:
            wait_for_draws(folder, n_draws, process)
            process.send_signal(signal.SIGKILL)
            assert process.wait() == -signal.SIGKILL
            if n_jobs == 2:
                # Its workers are still alive, and must not be holding the folder.
                saved = (folder / "draws.log").read_bytes()
                resumed = fit(slow_search(checkpoint=folder))
    assert_same(resumed, unbroken)
    # The lines hold timings, so equal lines were not made again.
    assert (folder / "draws.log").read_bytes().startswith(saved)
    assert len(list(folder.glob("draw-*.pkl"))) == 1


GUIDED = {
    "estimator": GapPenalizedClassifier(Linear()),
    "param_distributions": {"penalty": loguniform(0.02, 0.2)},
    "n_guided": 3,
}


@pytest.mark.parametrize(
    "options",
    [
        {"gamma": 0.11},
        {"rule": "population", "gamma": 0.3},
        {"rule": "audited", "gamma": 0.35, **GUIDED},
    ],
    ids=["anytime", "population", "guided"],
)
def test_a_crash_between_any_two_writes_is_recovered(options, folder, tmp_path):
    # Each write ends in one of these calls, so the copies are all the states that a
    # kill could leave.
    states, writes = [], {"replace", "unlink", "truncate", "write", "__exit__", "fsync"}

    def copy_state(frame, event, function):
        if event == "c_return" and function.__name__ in writes and folder.exists():
            state = {path.name: path.read_bytes() for path in folder.iterdir()}
            if state not in states:
                states.append(state)

    sys.setprofile(copy_state)
    try:
        expected = run_search(checkpoint=folder, **options)
    finally:
        sys.setprofile(None)
    assert len(states) > expected.n_iter_ + 5
    for number, state in enumerate(states):
        (crashed := tmp_path / str(number)).mkdir()
        for name, saved in state.items():
            (crashed / name).write_bytes(saved)
        assert_same(run_search(checkpoint=crashed, **options), expected)


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("draws.log", lambda saved: saved[:-1]),
        ("draws.log", lambda saved: saved[:-40]),
        ("draws.log", lambda saved: saved[:-40] + b"\0" * 39 + b"\n"),
        ("draws.log", lambda saved: saved + b'0badc0de [99, {"dra'),
        ("draws.log", lambda saved: saved.replace(b"\n", b"\r\n")),
        ("draw-*.pkl", lambda saved: saved[:-40]),
        ("baseline.pkl", lambda saved: b""),
    ],
)
def test_a_torn_write_is_recovered(pattern, damage, folder):
    expected = run_search(checkpoint=folder)
    (path,) = folder.glob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    for _ in range(2):
        assert_same(run_search(checkpoint=folder), expected)


def test_an_edited_draw_is_made_again(folder):
    expected = run_search(checkpoint=folder)
    log = folder / "draws.log"
    log.write_bytes(
        log.read_bytes().replace(b'"disparity": 0.', b'"disparity": 0.00', 1)
    )
    with pytest.warns(UserWarning, match="damaged at draw 0"):
        assert_same(run_search(checkpoint=folder), expected)


def test_a_finished_search_fits_only_its_winner_and_keeps_its_drawn_seed(
    folder, spy_log
):
    first = run_search(Spy(noise=0.1), checkpoint=folder, random_state=None)
    spy_log.clear()
    assert_same(run_search(Spy(noise=0.1), checkpoint=folder, random_state=None), first)
    assert len(spy_log) == 1


def test_a_checkpoint_remembers_looks_and_the_first_gamma(folder):
    first = run_search(checkpoint=folder, rule="targeted")
    second = run_search(checkpoint=folder, rule="targeted", gamma=0.05).certificate_
    assert (second.earlier_stops, second.initial_gamma) == ((first.n_iter_,), 0.08)


def test_a_checkpoint_can_be_added_to_a_warm_start(folder):
    search = run_search().set_params(warm_start=True, checkpoint=folder, gamma=0.05)
    assert_same(run_search(checkpoint=folder, gamma=0.05), run_search(gamma=0.05))
    with pytest.raises(ValueError, match="holds another search"):
        fit(search)
    shutil.rmtree(folder)
    fit(search)
    assert_same(run_search(checkpoint=folder, gamma=0.05), search)


def test_without_pickles_the_two_models_are_fitted_again(folder, monkeypatch, spy_log):
    monkeypatch.setattr(LDASearchCV, "_checkpoint_models", False)
    first = run_search(Spy(noise=0.1), checkpoint=folder)
    spy_log.clear()
    assert_same(run_search(Spy(noise=0.1), checkpoint=folder), first)
    assert len(spy_log) == 2
    assert not list(folder.glob("*.pkl"))


def test_an_upgrade_during_a_search_goes_on_the_certificate(folder):
    run_search(checkpoint=folder)
    header = json.loads((folder / "search.json").read_text())
    header["versions"]["numpy"] = ["1.0"]
    (folder / "search.json").write_text(json.dumps(header))
    with pytest.warns(UserWarning, match="began with numpy 1.0"):
        certificate = run_search(checkpoint=folder).certificate_
    assert certificate.versions["numpy"] == ("1.0", np.__version__)
    assert "Upgraded during the search" in str(certificate)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"delta": 0.01}, "delta"),
        ({"random_state": 1}, "random_state"),
        ({"data": applicants(seed=1)}, "data"),
    ],
)
def test_the_folder_of_another_search_is_refused_and_untouched(change, name, folder):
    run_search(checkpoint=folder)
    before = contents(folder)
    with pytest.raises(ValueError, match=f"another search, which differs in: {name}"):
        run_search(checkpoint=folder, **change)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "mine", "holds other files"),
        ("search.json", '{"query": "mine"}', "not an ldasearch history"),
        ("search.json", '{"form', "Cannot read search.json"),
        (
            "search.json",
            '{"format": "ldasearch-history", "format_version": 99}',
            "version 99.*Upgrade",
        ),
    ],
)
def test_a_folder_with_other_files_is_refused_and_untouched(
    name, text, message, tmp_path
):
    (tmp_path / name).write_text(text)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        run_search(checkpoint=tmp_path)
    with pytest.raises(ValueError, match="is a file"):
        run_search(checkpoint=tmp_path / name)
    assert contents(tmp_path) == before


@posix
def test_a_folder_in_use_is_refused(folder):
    with started(folder, 1) as process:
        wait_for_draws(folder, 1, process)
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        before = {name: saved for name, (saved, _) in contents(folder).items()}
        with pytest.raises(ValueError, match="in use by a running search"):
            fit(slow_search(checkpoint=folder))
        assert {name: saved for name, (saved, _) in contents(folder).items()} == before


@posix
def test_a_full_disk_gives_a_clear_error_and_a_usable_checkpoint(folder, unbroken):
    # A limit on file size makes the kernel fail a write part-way, as a full disk does.
    with started(folder, 1, 4000) as process:
        _, error = process.communicate()
    assert "Cannot write to the checkpoint" in error
    assert "repeat the call to go on" in error
    assert (folder / "draws.log").stat().st_size == 4000
    assert_same(fit(slow_search(checkpoint=folder)), unbroken)
