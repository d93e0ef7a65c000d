"""What only a real process shows: signals, pipes, locales and imports."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.cli.conftest import QUICK, certificate, run, search

ROOT = Path(__file__).parents[2]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def heed_ctrl_c():
    """A shell's background job ignores it, and so would all that the job starts."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(*words, python=(), **environment):
    return subprocess.Popen(
        [sys.executable, *python, "-m", "ldasearch.cli", *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        cwd=ROOT,
        env=os.environ | environment,
        preexec_fn=heed_ctrl_c if os.name == "posix" else None,
    )


def stopped_search(data, folder, with_signal):
    """Start a search that would take thousands of draws, and stop it after a few."""
    process = start("search", data, *QUICK, "--gamma", "1e-6", "--out", folder)
    log = folder / "checkpoint" / "draws.log"
    try:
        while not (log.exists() and log.read_bytes().count(b"\n") >= 3):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.01)
    finally:
        process.send_signal(with_signal)
    out, err = process.communicate()
    return process.returncode, out, err


@pytest.mark.parametrize("words", [["--help"], ["search", "--help"]])
def test_help_imports_no_large_library(words):
    process = start(*words, python=["-X", "importtime"])
    out, err = process.communicate()
    assert (process.returncode, out[:16]) == (0, "usage: ldasearch")
    imported = {line.rpartition("|")[2].strip() for line in err.splitlines()}
    assert "argparse" in imported
    assert imported.isdisjoint({"numpy", "pandas", "sklearn", "scipy", "pyarrow"})


@pytest.mark.parametrize("command", ["demo", "predict", "verify", "certify", "plan"])
def test_every_command_has_help(command):
    ran = run(command, "--help")
    assert (ran.code, "--json" in ran.out) == (0, True)


def test_a_mistake_exits_with_2_and_no_traceback():
    process = start("verify", "none.json")
    out, err = process.communicate()
    assert (process.returncode, out) == (2, "")
    assert err == "Error: There is no file 'none.json'. Only local files are read.\n"


@posix
def test_ctrl_c_saves_the_best_model_so_far(data, tmp_path):
    code, out, err = stopped_search(data, tmp_path, signal.SIGINT)
    assert code == 130
    assert "NOT CERTIFIED: the search was interrupted." in out.splitlines()
    assert "Traceback" not in err
    assert run("verify", tmp_path, "--data", data, "--draws", 1).code == 3
    assert run("predict", tmp_path, data).code == 0


@posix
def test_a_killed_search_goes_on_to_the_same_certificate(data, tmp_path):
    killed, whole = tmp_path / "killed", tmp_path / "whole"
    assert stopped_search(data, killed, signal.SIGKILL)[0] == -signal.SIGKILL
    made = (killed / "checkpoint" / "draws.log").read_bytes().count(b"\n")
    options = f"--gamma 1e-6 --max-iter {made + 2}"
    assert "Going on with the search" in search(data, killed, options).err
    search(data, whole, options)
    assert certificate(killed) == certificate(whole)


@posix
def test_an_ascii_locale_and_a_closed_pipe_do_no_harm(folder):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    log = "certify", folder / "draws.csv", "--column", "disparity"
    assert "Implied \\u03b3" in start(*log, **ascii_only).communicate()[0]
    with start("plan") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)
