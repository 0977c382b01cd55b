"""Workers that are told to leave say so, and Dask does not hold that against their tasks.

Dask blames every task of a worker that goes away, even after SIGTERM, and fails a task that is
blamed too often. It makes one exception, for a removal that is marked as expected.
"""

import contextlib
import logging
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

_NOTICE_SECONDS = 5


def eviction_notice() -> Any:
    """A worker plugin. Its class is sent by value, so a worker without the package still starts."""
    import asyncio

    from distributed import WorkerPlugin

    class EvictionNotice(WorkerPlugin):
        name = "ted-dask-eviction-notice"
        idempotent = True

        def setup(self, worker: Any) -> None:
            """SIGTERM to the worker's own process would end it at once, with no teardown."""

            async def leave() -> None:
                if not self.is_over_its_limit(worker):
                    await self.announce(worker)
                signal.raise_signal(signal.SIGTERM)

            def on_sigterm(*_: object) -> None:
                self.restore_handler()
                worker.loop.asyncio_loop.call_soon_threadsafe(worker.loop.add_callback, leave)

            self.restore_handler: Callable[[], object] = lambda: None
            if threading.current_thread() is threading.main_thread():
                before = signal.getsignal(signal.SIGTERM) or signal.SIG_DFL
                self.restore_handler = lambda: signal.signal(signal.SIGTERM, before)
                signal.signal(signal.SIGTERM, on_sigterm)

        async def teardown(self, worker: Any) -> None:
            if worker.status.name == "closing":
                await self.announce(worker)
                if worker.nanny:
                    # Its process now outlives `silence_logs` just long enough to log a farewell.
                    logging.getLogger("distributed.core").setLevel(logging.WARNING)
            self.restore_handler()

        @staticmethod
        def is_over_its_limit(worker: Any) -> bool:
            """A nanny also sends SIGTERM, to a worker that took too much memory."""
            import resource

            import dask.config

            unit = 1 if sys.platform == "darwin" else 1024
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
            share = dask.config.get("distributed.worker.memory.terminate")
            limit = worker.memory_manager.memory_limit
            # The kernel's count of the peak lags a little behind the nanny's.
            return bool(worker.nanny and limit and share and peak > 0.98 * share * limit)

        @staticmethod
        async def announce(worker: Any) -> None:
            if worker.batched_stream.closed():
                return  # the scheduler is gone
            # A heartbeat after this would close the nanny too, as if the worker had been lost.
            worker.periodic_callbacks["heartbeat"].stop()
            removal = worker.scheduler.unregister(
                address=worker.contact_address, expected=True, close=False, stimulus_id="evicted"
            )
            with contextlib.suppress(OSError):
                await asyncio.wait_for(removal, _NOTICE_SECONDS)

    return EvictionNotice()
