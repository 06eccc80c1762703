"""Runs independent tasks in processes of this machine, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any, TypeVar

from ra_sos.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

# `multiprocessing` would run the user's script again in each process. Ctrl-C is for the parent, which ends them.
_SERVE = """import pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:], order = pickle.load(sys.stdin.buffer)
from ra_sos.workers import _serve
_serve(*order)"""
_ANSWER = b"\0answer\0"  # follows whatever Python printed as it started


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a task that raised, or whose worker died."""

    cause: str


def cores() -> list[int]:
    """Those that this process may use."""
    return sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else list(range(os.cpu_count() or 1))


def connect(address: str) -> Any:
    """A client of the Dask scheduler at this address."""
    if not address.strip():
        raise InputError("--scheduler: the address is empty. Give one such as tcp://HOST:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask, which is not installed: pip install distributed") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address}: {error}") from None


def run_tasks(
    function: Callable[[Task], Result], tasks: Sequence[Task], scheduler: str | None, report: Callable[[str], None]
) -> Generator[tuple[int, Result | Lost], None, None]:
    """Each task's index and result, as they finish. Closing the generator stops the rest."""
    # As bytes, so that Dask does not look inside them, and a new process has read them before it imports anything.
    shared, pickled = pickle.dumps(function), [pickle.dumps(task) for task in tasks]
    return _in_processes(shared, pickled) if scheduler is None else _on_cluster(shared, pickled, scheduler, report)


def _attempt(function: bytes, task: bytes) -> Any:
    try:
        return pickle.loads(function)(pickle.loads(task))
    except Exception as error:
        return Lost(f"{type(error).__name__}: {error}")


def _on_cluster(
    function: bytes, tasks: list[bytes], scheduler: str, report: Callable[[str], None]
) -> Generator[tuple[int, Any], None, None]:
    """Dask itself gives the task of a dead worker to another, a few times."""
    with connect(scheduler) as client:
        import distributed

        if not client.nthreads():
            report(f"The cluster at {scheduler} has no worker yet. Waiting for one.")
        with warnings.catch_warnings():  # Dask advises `scatter` for large data, but cannot recover what it scattered
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = client.submit(bytes, function, pure=False)
        futures = {client.submit(_attempt, shared, task, pure=False): index for index, task in enumerate(tasks)}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = Lost(f"{type(error).__name__}: {error}")
            yield futures[future], result


def _in_processes(function: bytes, tasks: list[bytes]) -> Generator[tuple[int, Any], None, None]:
    """One fresh process a task, on cores of its own. In a pool, one death would end every task."""
    waiting = deque(enumerate(tasks))
    running: dict[Future[Any], tuple[int, subprocess.Popen[bytes], list[int]]] = {}
    slots = min(len(cores()), len(tasks))

    def start_next(own_cores: list[int]) -> None:
        index, task = waiting.popleft()
        process = subprocess.Popen([sys.executable, "-c", _SERVE], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        running[listeners.submit(_ask, process, (function, task, own_cores))] = index, process, own_cores

    with ThreadPoolExecutor(max(slots, 1)) as listeners:
        try:
            for slot in range(slots):
                start_next(cores()[slot::slots])
            while running:
                answer = next(as_completed(running))
                index, _, own_cores = running.pop(answer)
                if waiting:
                    start_next(own_cores)
                yield index, answer.result()
        finally:
            for _, process, _ in running.values():
                process.kill()


def _ask(process: subprocess.Popen[bytes], order: tuple[bytes, bytes, list[int]]) -> Any:
    assert process.stdin and process.stdout
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), process:
        process.stdin.write(pickle.dumps((sys.path, order)))
        process.stdin.flush()
        printed = process.stdout.read()
        process.wait()  # before its input closes, which would cut its exit short
        return pickle.loads(printed.partition(_ANSWER)[2])
    return Lost(f"its process ended with status {process.wait()}")


def _serve(function: bytes, task: bytes, own_cores: list[int]) -> None:
    if sys.platform == "linux":
        os.sched_setaffinity(0, own_cores)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # what the task prints must not mix with its answer
        answer.write(_ANSWER + pickle.dumps(_attempt(function, task)))


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)
