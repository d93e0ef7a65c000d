"""Run tasks on a Dask cluster, with their data sent to each worker once."""

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

from distributed import Client, KilledWorker, as_completed


def map_in_order(
    client: Client, function: Callable[..., Any], data: Any, tasks: Iterable[Any]
) -> Generator[Any, None, None]:
    """Yield ``function(data, *task)`` for each task, keeping every thread busy."""
    tasks = iter(tasks)
    sent: deque[Any] = deque()
    running = as_completed(loop=client.loop)
    # With a copy on every worker, the data outlives any one of them.
    shared = client.scatter(data, broadcast=True, hash=False)

    def top_up() -> None:
        # Asked each time, as a cluster may grow or shrink.
        window = max(2, 3 * sum(client.nthreads().values()) // 2)
        for task in itertools.islice(tasks, max(0, window - running.count())):
            sent.append(client.submit(function, shared, *task, pure=False))
            running.add(sent[-1])

    try:
        top_up()
        while sent or not running.is_empty():
            if not running.is_empty():
                running.next_batch()
            # A result that died with its worker is no longer done, nor in `running`.
            while sent and (sent[0].done() or running.is_empty()):
                yield sent.popleft().result()
            top_up()
    except (KilledWorker, CancelledError) as error:
        raise BrokenExecutor(f"The Dask cluster lost a draw: {error}") from error
    finally:
        client.cancel([*sent, shared])
