"""One driver at a time in a folder, on storage that offers only exclusive creation.

Lock files are numbered, and the highest one holds. A driver takes over from a dead one by
creating the next number, which only one contender can do. Tasks check the lease before they
write, so those left behind by a replaced driver stop by themselves.
"""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import psutil

from ted_dask.model.errors import InputError, RunError
from ted_dask.store.folder import STAGING, WORK, Folder

HEARTBEAT_SECONDS = 3.0
EXPIRY_SECONDS = 20.0

_LOCKS = f"{WORK}/locks"
# This process's leases. A lock that it failed to remove must not shut it out for good.
_OWN_TOKENS: set[str] = set()


@dataclass(frozen=True)
class Lease:
    """The right to write in `folder`. It travels with every task."""

    folder: Folder
    token: str

    def is_held(self) -> bool:
        return _holder(self.folder)[1].get("token") == self.token

    def check(self) -> None:
        if not self.is_held():
            raise RunError(
                f"{socket.gethostname()} does not see this run's lock in {self.folder}: another "
                "driver took over, or that machine does not share the folder"
            )


def running_driver(folder: Folder) -> str | None:
    """Who seems to be writing in the folder. Judges by the clock, so use it only to inform."""
    holder = _holder(folder)[1]
    alive = _is_alive_here(holder)
    if alive is None:
        alive = time.time() - holder.get("beat", 0) < EXPIRY_SECONDS
    return _name(holder) if alive else None


@contextlib.contextmanager
def locked(folder: Folder, note: Callable[[str], None]) -> Iterator[Lease]:
    """Hold the folder, or raise InputError if a living driver does."""
    lease = Lease(folder, uuid.uuid4().hex)
    identity = {
        "token": lease.token,
        "host": socket.gethostname(),
        "machine": _machine(),
        "pid": os.getpid(),
        "started": _age_at_start(psutil.Process()),
    }

    def content() -> bytes:
        return json.dumps({**identity, "beat": time.time()}).encode()

    stop = threading.Event()

    def beat(name: str) -> None:
        while not stop.wait(HEARTBEAT_SECONDS):
            # The run itself reports storage that fails, at its next write.
            with contextlib.suppress(OSError, RunError):
                if lease.is_held():
                    folder.write(name, content())

    with contextlib.ExitStack() as undo:
        _OWN_TOKENS.add(lease.token)
        undo.callback(_OWN_TOKENS.remove, lease.token)
        name = _acquire(lease, content(), note)
        undo.callback(_release, lease)
        heart = threading.Thread(target=beat, args=[name], name="ted-dask-heartbeat", daemon=True)
        heart.start()
        undo.callback(heart.join)
        undo.callback(stop.set)
        yield lease


def _acquire(lease: Lease, content: bytes, note: Callable[[str], None]) -> str:
    folder = lease.folder
    number, holder = _holder(folder)
    if number and _is_alive(folder, number, holder, note):
        raise InputError(f"{folder} is in use by {_name(holder)}; wait for it, or stop it")
    name = f"{_LOCKS}/{number + 1}"
    # The error may also come from a retry of our own write, so the content decides.
    with contextlib.suppress(FileExistsError):
        folder.create(name, content)
    if not lease.is_held():
        raise InputError(f"{folder} is in use by another driver; wait for it, or stop it")
    return name


def _release(lease: Lease) -> None:
    folder = lease.folder
    with contextlib.suppress(OSError, RunError):
        if lease.is_held():
            folder.tidy(STAGING)
            folder.tidy(_LOCKS)
            if folder.is_local:
                os.rmdir(folder.url_of(WORK))  # fails, as it should, while scratch is kept


def _holder(folder: Folder) -> tuple[int, dict[str, Any]]:
    """The highest lock's number and content; 0 if there is none."""
    number = max((int(name) for name in folder.list(_LOCKS) if name.isdigit()), default=0)
    try:
        return number, json.loads(folder.read(f"{_LOCKS}/{number}")) if number else {}
    except (FileNotFoundError, ValueError):
        return number, {}


def _is_alive(
    folder: Folder, number: int, holder: dict[str, Any], note: Callable[[str], None]
) -> bool:
    alive = _is_alive_here(holder)
    if alive is not None:
        return alive
    # Clocks differ between machines, so watch for a heartbeat instead of reading its age.
    note(f"{folder} was locked by {_name(holder)}; waiting up to {EXPIRY_SECONDS:g} s for it")
    deadline = time.monotonic() + EXPIRY_SECONDS
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 6)
        if _holder(folder) != (number, holder):
            return bool(_holder(folder)[0])
    return False


def _is_alive_here(holder: dict[str, Any]) -> bool | None:
    """Whether the holder still runs; None if it is not among the processes we can see."""
    if holder.get("machine") != _machine():
        return None
    if holder["pid"] == os.getpid():
        return holder["token"] in _OWN_TOKENS
    try:
        process = psutil.Process(holder["pid"])
        same = abs(_age_at_start(process) - holder["started"]) < 2
        return bool(same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def _age_at_start(process: psutil.Process) -> float:
    """Seconds from boot to the process's start, which tells it from a later one with its id."""
    return float(process.create_time() - psutil.boot_time())


def _machine() -> str:
    """Names the space in which process ids have a meaning."""
    try:
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _name(holder: dict[str, Any]) -> str:
    return f"process {holder['pid']} on {holder['host']}" if holder else "another driver"
