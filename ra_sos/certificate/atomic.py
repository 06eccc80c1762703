"""Writes a file so that a crash, a signal or a full disk leaves either the old one or the new one."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from ra_sos.errors import InputError
from ra_sos.text import printable


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise InputError now if writing there would fail later. Changes nothing."""
    with _draft(path, b"\0"):
        pass


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    with _draft(path, data) as (draft, target):
        os.replace(draft, target)
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def _draft(path: str | os.PathLike[str], data: bytes) -> Iterator[tuple[Path, Path]]:
    """A complete, synced copy beside the target, which is gone afterwards."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    draft = target.parent / f".ra_sos-{secrets.token_hex(6)}.tmp"
    try:
        if cause := _obstacle(target, os.fspath(path)):
            raise InputError(printable(f"{path}: cannot be written: {cause}."))
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        yield draft, target
    except OSError as error:
        cause = error.strerror or str(error)
        raise InputError(printable(f"{path}: cannot be written: {cause}. Any earlier file is unchanged.")) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _obstacle(target: Path, given: str) -> str | None:
    if not target.parent.is_dir():
        return f"there is no folder {target.parent}. Create it first"
    if given.endswith(os.sep) or (target.exists() and not target.is_file()):
        return "it is a folder or a device. Give the name of a file"
    if target.exists() and not os.access(target, os.W_OK):
        return "the file is read-only"
    return None
