"""Writes files so that a failure costs nothing that was there, and says where it happened."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


class NoRoomError(OSError):
    """The temporary folder is full, which is no fault of any one input."""


@contextmanager
def needing_room() -> Iterator[None]:
    """For a block that writes to the temporary folder."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise NoRoomError(
            f"There is no room in the temporary folder {tempfile.gettempdir()} "
            f"({error.strerror}). Free some, or name another folder in the variable TMPDIR."
        ) from None


def is_stream(target: Path) -> bool:
    """Replacing a pipe or a device would destroy it."""
    of_process = str(target.absolute()).startswith(("/dev/std", "/dev/fd/", "/proc/"))
    return of_process or (target.exists() and not target.is_file())


def check_writable(target: Path) -> None:
    if is_stream(target):
        return
    folder = next(parent for parent in target.resolve().parents if parent.exists())
    try:
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        cause = error.strerror if folder.is_dir() else "that is a file, and no folder"
        raise ValueError(f"{target} cannot be written in {folder}: {cause}.") from None


def write_whole(target: Path, content: bytes) -> None:
    """The file is replaced in one step, or not at all. A link is followed."""
    if is_stream(target):
        target.write_bytes(content)
        return
    real = target.resolve()
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=real.parent) as staging:
            new = Path(staging, real.name)
            new.write_bytes(content)
            if real.exists():
                shutil.copymode(real, new)
            new.replace(real)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(target)) from None
