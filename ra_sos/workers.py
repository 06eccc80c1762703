"""Runs independent tasks in processes of this machine, or on a Dask cluster. No node imports this."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any, TypeVar

from ra_sos.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")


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
        from distributed import as_completed

        if not client.nthreads():
            report(f"The cluster at {scheduler} has no worker yet. Waiting for one.")
        with warnings.catch_warnings():  # Dask advises `scatter` for large data, but cannot recover what it scattered
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = client.submit(bytes, function, pure=False)
        futures = {client.submit(_attempt, shared, task, pure=False): index for index, task in enumerate(tasks)}
        for future in as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = Lost(f"{type(error).__name__}: {error}")
            yield futures[future], result


def _in_processes(function: bytes, tasks: list[bytes]) -> Generator[tuple[int, Any], None, None]:
    """One fresh process a task, on cores of its own. In a pool, one death would end every task."""
    context, waiting = multiprocessing.get_context("spawn"), deque(enumerate(tasks))
    running: dict[Any, tuple[int, Any, list[int]]] = {}  # by the pipe that brings the result

    def start_next(own_cores: list[int]) -> None:
        index, task = waiting.popleft()
        reader, writer = context.Pipe(duplex=False)
        process = context.Process(target=_serve, args=(function, task, own_cores, writer), daemon=True)
        with writer:
            process.start()
        running[reader] = index, process, own_cores

    try:
        slots = min(len(cores()), len(tasks))
        for slot in range(slots):
            start_next(cores()[slot::slots])
        while running:
            reader = wait(list(running))[0]
            index, process, own_cores = running[reader]
            result = _receive(reader, process)
            del running[reader]
            if waiting:
                start_next(own_cores)
            yield index, result
    finally:
        for _, process, _ in running.values():
            process.kill()
            process.join()


def _receive(reader: Any, process: Any) -> Any:
    with reader:
        try:
            return reader.recv()
        except (EOFError, OSError):
            process.join()
            return Lost(f"its process ended with status {process.exitcode}")
        finally:
            process.join()


def _serve(function: bytes, task: bytes, own_cores: list[int], writer: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends this process
    if sys.platform == "linux":
        os.sched_setaffinity(0, own_cores)
    threading.Thread(target=_end_with, args=(multiprocessing.parent_process(),), daemon=True).start()
    writer.send(_attempt(function, task))


def _end_with(parent: Any) -> None:
    parent.join()
    os._exit(1)
