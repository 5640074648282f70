"""The memory that this process holds."""

import resource
import sys
from pathlib import Path


def resident_bytes() -> int:
    return _status("VmRSS")


def peak_resident_bytes() -> int:
    return _status("VmHWM")


def _status(key: str) -> int:
    """Without /proc there is only the peak, which may also be that of the process that started this one."""
    try:
        return 1024 * int(Path("/proc/self/status").read_bytes().partition(f"{key}:".encode())[2].split()[0])
    except (OSError, IndexError):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
