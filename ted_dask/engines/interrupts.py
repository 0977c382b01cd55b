"""Long work as a user watches it: it reports its progress, and gives way to Ctrl-C.

Python handles a signal only between two of its own steps, on the main thread, and a kernel call is
one step. So the main thread waits while other threads compute, and can leave them behind.
"""

import contextlib
import queue
import signal
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent import futures
from functools import partial
from typing import Any, TypeVar

Value = TypeVar("Value")
# Is told the share of the work that is done.
Progress = Callable[[float], None]

# Work that is estimated at less than this is over before an interrupt would be missed.
_BRIEF_SECONDS = 0.2
_LEFT_BEHIND: "weakref.WeakSet[threading.Thread]" = weakref.WeakSet()


def unwatched(share: float) -> None:
    pass


def giving_way(progress: Progress) -> Progress:
    """The same, but it ends the work of a thread that was left behind.

    An exception cannot just be sent to that thread: Numba crashes if one arrives while it wraps up
    a kernel's result.
    """

    def report(share: float) -> None:
        if threading.current_thread() in _LEFT_BEHIND:
            raise futures.CancelledError
        progress(share)

    return report


def interruptibly(work: Callable[[], Value], seconds: float) -> Value:
    """The value of work that is estimated at so many `seconds`."""
    if seconds < _BRIEF_SECONDS or threading.current_thread() is not threading.main_thread():
        return work()
    with DaemonThreads(1) as thread:
        return thread.submit(work).result()


def has_work_left_behind() -> bool:
    return any(thread.is_alive() for thread in _LEFT_BEHIND)


class DaemonThreads(futures.Executor):
    """A pool of threads that an interrupt does not wait for, as `ThreadPoolExecutor` would.

    A thread that is left behind ends with its call, or at its next report of progress. It holds
    up no exit.
    """

    def __init__(self, count: int) -> None:
        self._max_workers = count  # Dask reads it under this name
        self._threads: list[threading.Thread] = []
        self._calls: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def submit(
        self, fn: Callable[..., Value], /, *args: Any, **kwargs: Any
    ) -> "futures.Future[Value]":
        future: futures.Future[Value] = futures.Future()
        self._calls.put((future, partial(fn, *args, **kwargs)))
        if len(self._threads) < self._max_workers:
            thread = threading.Thread(target=self._serve, name="ted-dask", daemon=True)
            self._threads.append(thread)
            thread.start()
        return future

    def _serve(self) -> None:
        while _settled(self._calls.get()):
            pass

    def __exit__(self, kind: Any, *_: Any) -> None:
        is_interrupted = kind is not None and not issubclass(kind, Exception)
        self.shutdown(wait=not is_interrupted)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Calls that have not begun are always dropped."""
        with contextlib.suppress(queue.Empty):
            while call := self._calls.get_nowait():
                call[0].cancel()
        threads, self._threads = self._threads, []
        for _ in threads:
            self._calls.put(None)
        try:
            for thread in threads if wait else ():
                thread.join()
        finally:
            _LEFT_BEHIND.update(filter(threading.Thread.is_alive, threads))


def _settled(call: Any) -> bool:
    """Carry out one call. False for the None that ends a thread."""
    if call is None:
        return False
    future, function = call
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)
    return True


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Processes started meanwhile are deaf to Ctrl-C, so their parent stops them in order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # it would lift the mask when it starts
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
