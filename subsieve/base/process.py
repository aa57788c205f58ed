"""Memory settings for the processes that subsieve starts: the command and its workers.

The settings affect the whole process, so code that runs in a user's program must not apply them.
"""

import ctypes
import gc
import platform

# The numbers of three parameters of glibc's `mallopt`, from malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def tune_memory() -> None:
    """Speed up this process by collecting garbage less often and keeping freed memory for reuse."""
    gc.set_threshold(200_000)  # imports create many objects, and none of them is garbage
    # By default, glibc returns each large freed block to the system. The page faults for the next
    # block then take a tenth of a run.
    if platform.libc_ver()[0] == "glibc":
        for setting in ((_MMAP_THRESHOLD, 32 << 20), (_TRIM_THRESHOLD, 128 << 20), (_ARENA_MAX, 1)):
            ctypes.CDLL(None).mallopt(*setting)
