"""The clock that ages are measured on. Nobody can set it, so a wrong date changes nothing."""

import sys
import time
from functools import partial

if sys.platform == "linux":
    now = partial(time.clock_gettime, time.CLOCK_BOOTTIME)  # this one runs on through a suspend
else:
    now = time.monotonic
