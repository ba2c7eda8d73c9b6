"""Gives the sensors of one process their turns at a server, first come, first served.

Left alone, those that connect first keep the process so busy that the rest time out. With turns,
a shortage of processor time makes each sensor send less often, and more at a time.
"""

import asyncio
from collections.abc import Callable
from functools import cache

# Greetings and batches that await their answers. A server takes up one new call for each pass over
# all that is under way, so with many more, late sensors wait for minutes.
AT_ONCE = 16
_LONGEST_SECONDS = 1.0  # so that a throttled or dead connection holds up no other


async def take_turn(address: str) -> Callable[[], None]:
    """Wait for a turn. Returns the function that ends it, which may be called late or twice."""
    loop = asyncio.get_running_loop()
    turns, ended = _turns(loop, address), False
    await turns.acquire()

    def end() -> None:
        nonlocal ended
        if not ended:
            ended = True
            timer.cancel()
            turns.release()

    timer = loop.call_later(_LONGEST_SECONDS, end)
    return end


@cache
def _turns(loop: asyncio.AbstractEventLoop, address: str) -> asyncio.Semaphore:
    return asyncio.Semaphore(AT_ONCE)
