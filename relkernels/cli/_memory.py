"""The peak of this process's resident memory, on Linux with glibc. This imports no torch."""

import ctypes
import re
from pathlib import Path


def peak_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def reset_peak() -> int:
    """Lower the peak to what is resident now, and give that."""
    # Freed memory goes back to Linux first, or a call could use it unseen.
    ctypes.CDLL("libc.so.6").malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return peak_bytes()
