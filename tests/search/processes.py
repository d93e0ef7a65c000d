"""Run a search in a process of its own, to be killed or interrupted.

Usage: python -m tests.search.processes FOLDER N_JOBS [DISK_LIMIT_IN_BYTES]
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.samples import Troubled, applicants, make_search, sometimes

ROOT = Path(__file__).parents[2]


def slow_search(**options):
    return make_search(Troubled(), sometimes("slow", 4), gamma=0.025, **options)


def fit(search):
    X, y, group = applicants()
    return search.fit(X, y, sensitive_features=group)


@contextmanager
def started(*args):
    command = [sys.executable, "-m", "tests.search.processes", *map(str, args)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        command, cwd=ROOT, start_new_session=True, **pipes
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_for_draws(folder, n, process):
    log, deadline = folder / "draws.log", time.monotonic() + 120
    while not (log.exists() and log.read_bytes().count(b"\n") >= n):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def main(folder, n_jobs, disk_limit=None):
    import resource

    import psutil

    # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if disk_limit:
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(disk_limit),) * 2)
    search = slow_search(checkpoint=folder, n_jobs=int(n_jobs))
    try:
        fit(search)
    except KeyboardInterrupt:
        children = (" ".join(c.cmdline()) for c in psutil.Process().children())
        print(sum("popen_loky" in line for line in children))
        print(search.certificate_.to_json())
        sys.exit(130)


if __name__ == "__main__":
    main(*sys.argv[1:])
