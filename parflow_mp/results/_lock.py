"""One run at a time in a folder."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from parflow_mp._errors import InputError

_LOCK = ".lock"
_PATIENCE = 3.0  # s, in which the ranks of a run that was just killed are gone


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Make `folder` and hold it, at most as long as this process lives. False if it cannot have locks."""
    path, deadline = folder / _LOCK, time.monotonic() + _PATIENCE
    while True:
        try:
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder} is a file; the results need a folder")
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"cannot write results to {folder}: {error.strerror}") from None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The run before may have removed the file meanwhile.
            if is_held := os.path.samestat(os.fstat(descriptor), path.stat()):
                break
        except (BlockingIOError, FileNotFoundError):
            pass
        except OSError:  # such as Lustre without its flock option
            is_held = False
            break
        os.close(descriptor)
        if time.monotonic() > deadline:
            raise InputError(f"another run is writing to {folder}; wait for it, or choose another folder")
        time.sleep(0.05)
    try:
        yield is_held
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
            if is_new:
                folder.rmdir()  # if the run was refused
        os.close(descriptor)
