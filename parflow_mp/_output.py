"""The folder into which a command other than `run` writes its files."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from parflow_mp._errors import InputError


def refuse_existing(folder: Path, names: Iterable[str]) -> None:
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        listed = ", ".join(taken[:3]) + (f" and {len(taken) - 3:,} more" if len(taken) > 3 else "")
        ways = "choose another folder, or add --overwrite (overwrite=True in Python)"
        raise InputError(f"{folder}: already holds {listed}; {ways}")


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Makes the folder, and names it if a write fails."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None
