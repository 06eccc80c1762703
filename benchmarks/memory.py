"""Measures the peak resident memory of this process and its workers together. Needs Linux and psutil."""

import threading
from contextlib import suppress
from pathlib import Path

import psutil

_SAMPLE_SECONDS = 0.1


def own_peak_megabytes() -> float:
    """The peak of this process alone."""
    status = Path("/proc/self/status").read_text()  # ru_maxrss would include the parent's peak
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


class PeakMemory:
    """A context whose `megabytes` is the peak. Pages that processes share count once for each."""

    def __init__(self) -> None:
        self.megabytes = 0.0
        self._done = threading.Event()
        self._sampler = threading.Thread(target=self._sample)

    def __enter__(self) -> "PeakMemory":
        self._sampler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._sampler.join()
        self.megabytes = max(self.megabytes, own_peak_megabytes())

    def _sample(self) -> None:
        own = psutil.Process()
        while not self._done.wait(_SAMPLE_SECONDS):
            resident = 0
            for process in (own, *own.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    resident += process.memory_info().rss
            self.megabytes = max(self.megabytes, resident / 2**20)
