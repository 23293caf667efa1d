"""What concerns the whole process: signals, interpreter settings and the way out."""

import asyncio
import gc
import os
import signal
import sys
import threading
from collections.abc import Awaitable, Callable

from prometheus_client import disable_created_metrics

from trackd.service.worker import THREAD_NAME

# The event loop gives up the GIL at every system call, and waits this long to get it back from a
# busy tracking thread. At the default of 5 ms, reading one scan could take 25 ms.
_SWITCH_INTERVAL = 0.0002
# An output is thousands of lists that die at once; collecting while they live finds nothing.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def run_until_stopped(main: Callable[[asyncio.Event], Awaitable[None]]) -> None:
    """Run `main(stop)` on a new event loop. SIGTERM and SIGINT set `stop`."""

    async def with_signals() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await main(stop)

    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    disable_created_metrics()  # type: ignore[no-untyped-call]
    asyncio.run(with_signals())
    if any(thread.name == THREAD_NAME for thread in threading.enumerate()):
        # Stopped during the warm-up. A compiler cannot be interrupted, and an ordinary exit would
        # tear LLVM down under it.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)
