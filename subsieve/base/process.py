"""Settings for a process that is subsieve's own. A library call must not make them."""

import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # from malloc.h


def tune_memory() -> None:
    gc.set_threshold(200_000)  # importing makes many objects, and no garbage
    # glibc would hand each freed block back, and spend a tenth of a run faulting in the next.
    if platform.libc_ver()[0] == "glibc":
        for setting in ((_MMAP_THRESHOLD, 32 << 20), (_TRIM_THRESHOLD, 128 << 20), (_ARENA_MAX, 1)):
            ctypes.CDLL(None).mallopt(*setting)
