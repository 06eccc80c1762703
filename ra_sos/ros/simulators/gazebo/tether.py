"""Ties a program, and all that it forks, to the life of this process. `gz sim` forks its server and its window."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Mapping, Sequence

# The watcher reads a pipe that closes however this process ends, and then ends its own process group, in which the
# program is. Whatever has not ended two seconds after it was asked is killed.
_WATCHER = 'exec 3<&0; (trap "" TERM; read -r _ <&3; kill -TERM 0; sleep 2; kill -KILL 0) & exec "$@" </dev/null 3<&-'


class Tethered:
    def __init__(self, command: Sequence[str], environment: Mapping[str, str]) -> None:
        theirs, self._tether = os.pipe()
        self._process = subprocess.Popen(
            ["sh", "-c", _WATCHER, "sh", *command], env=environment, stdin=theirs, start_new_session=True
        )
        os.close(theirs)

    def poll(self) -> int | None:
        """The program's exit status, once it has ended."""
        return self._process.poll()

    def close(self) -> None:
        os.close(self._tether)
        self._process.wait()
