"""Prints what would be sent."""

import math
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from queue import Empty, Queue

from truemean.files.times import moment
from worker_service.intake import Taken


def print_feeds(feeds: Sequence[Iterator[Taken]], names: Sequence[str] | None) -> None:
    """A line for each value: its sensor if there are `names`, the value, and any time it has."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            for sensor, values, times in feeds[0] if len(feeds) == 1 else _merged(feeds):
                start = f"{names[sensor]}\t" if names else ""
                ends = [""] * len(values) if times is None else map(_when, times.tolist())
                lines = zip(values.tolist(), ends, strict=True)
                print("".join(f"{start}{v:.15g}{end}\n" for v, end in lines), end="", flush=True)
    except BrokenPipeError:  # `head` has seen enough; spare the flush at exit the same error
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _when(time: float) -> str:
    return "" if math.isnan(time) else f"\t{moment(time)}"


def _merged(feeds: Sequence[Iterator[Taken]]) -> Iterator[Taken]:
    news: Queue[Taken | Exception | None] = Queue(len(feeds))

    def pump(feed: Iterator[Taken]) -> None:
        try:
            for taken in feed:
                news.put(taken)
        except Exception as error:
            news.put(error)
        news.put(None)

    for feed in feeds:
        threading.Thread(target=pump, args=(feed,), daemon=True).start()
    left = len(feeds)
    while left:
        with suppress(Empty):  # a signal that another thread caught is handled only on waking
            item = news.get(timeout=0.1)
            if isinstance(item, Exception):
                raise item
            if item is None:
                left -= 1
            else:
                yield item
