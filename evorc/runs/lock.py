"""One driver at a time for a directory, also where the file system has no working `flock`.

A driver holds `flock` if it can, and always a lease: a file of its own, which it touches every
second. Whoever finds a lease whose owner has died, or has long been silent, removes it. A driver
that was only frozen then sees that its lease is gone, and writes nothing more.
"""

import contextlib
import errno
import hashlib
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

from evorc.errors import InputError, command
from evorc.systems import is_windows, patiently

_LOCK = "driver.lock"
# The name says it all, so a lease is never seen half written and needs no disk space.
_LEASE = re.compile(
    r"driver\.(?P<machine>\w+)\.(?P<pid>\d+)\.(?P<birth>\w+)\.\w+\.(?P<kind>flock|plain)\.lease"
)
_BEAT = 1.0  # seconds between touches
_EXPIRY = 30.0  # seconds of silence that end a lease
_LEAST_WATCH = 5.0  # even of a lease that looks old, since hosts' clocks can differ


class InUse(InputError):
    """Another driver has the folder."""


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[Callable[[], None]]:
    """Be the only driver of `folder`. Call what this yields before each write."""
    with (folder / _LOCK).open("ab") as lock:
        lease = _take_lease(folder, _wait_for_flock(folder, lock.fileno()))
        done = threading.Event()

        def beat() -> None:
            while not done.wait(_BEAT):
                with contextlib.suppress(OSError):
                    os.utime(lease)

        def confirm() -> None:
            try:
                os.utime(lease)
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.ESTALE):
                    raise
                raise InputError(
                    f"{folder} was taken over by another evorc process, or removed, so this one "
                    f"has stopped. Follow the other with {command('status')}."
                ) from None

        try:
            threading.Thread(target=beat, daemon=True).start()
            yield confirm
        finally:
            done.set()
            with contextlib.suppress(OSError):
                patiently(lease.unlink)
            _try_flock(lock.fileno(), "LOCK_UN")  # a forked child may share the open file


def is_locked(folder: Path) -> bool:
    """Whether a driver is at work. This neither waits nor writes."""
    free = None
    with contextlib.suppress(OSError), (folder / _LOCK).open("rb") as lock:
        free = _try_flock(lock.fileno(), "LOCK_SH")
    if free is False:
        return True
    for lease in _leases(folder):
        alive = _owner_lives(lease, bool(free))
        if alive or (alive is None and time.time() - (_last_beat(lease) or 0) < _EXPIRY):
            return True
    return False


def is_stalled(folder: Path) -> bool:
    """Whether its driver has long been silent, as one is that was suspended with its lock."""
    beats = [beat for lease in _leases(folder) if (beat := _last_beat(lease))]
    return bool(beats) and time.time() - max(beats) > _EXPIRY


def is_lock_file(path: Path) -> bool:
    return path.name == _LOCK or bool(_LEASE.fullmatch(path.name))


def _try_flock(descriptor: int, operation: str = "LOCK_EX") -> bool | None:
    """Whether the lock was got; None if there is no `flock` here."""
    try:
        import fcntl

        fcntl.flock(descriptor, getattr(fcntl, operation) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except (OSError, ImportError):
        return None
    return True


def _wait_for_flock(folder: Path, descriptor: int) -> bool:
    for _ in range(20):  # `status` holds it for an instant
        got = _try_flock(descriptor)
        if got is not False:
            return bool(got)
        time.sleep(0.05)
    raise _in_use(folder)


def _take_lease(folder: Path, has_flock: bool) -> Path:
    """Of two that come at once, at least one sees the other's lease and steps back."""
    kind = "flock" if has_flock else "plain"
    while True:
        for other in _leases(folder):
            alive = _owner_lives(other, has_flock)
            if alive or (alive is None and _is_beating(other)):
                raise _in_use(folder)
            other.unlink(missing_ok=True)
        owner = f"{_machine()}.{os.getpid()}.{_birth(psutil.Process(), folder)}"
        lease = folder / f"driver.{owner}.{secrets.token_hex(4)}.{kind}.lease"
        lease.touch()
        if _leases(folder) == [lease]:
            return lease
        lease.unlink(missing_ok=True)
        time.sleep(secrets.randbelow(200) / 1000)


def _leases(folder: Path) -> list[Path]:
    return [file for file in folder.glob("driver.*.lease") if _LEASE.fullmatch(file.name)]


def _owner_lives(lease: Path, flock_is_free: bool) -> bool | None:
    """None if only watching the lease can tell."""
    owner = _LEASE.fullmatch(lease.name)
    assert owner is not None
    if owner["machine"] != _machine():
        return None  # even if the lock is free, since each node may have its own (GPFS, BeeGFS)
    if flock_is_free and owner["kind"] == "flock":
        return False
    try:
        process = psutil.Process(int(owner["pid"]))
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        return True if _birth(process, lease.parent) == owner["birth"] else None
    except psutil.Error:  # it is gone, or another user's and hidden
        return None if psutil.pid_exists(int(owner["pid"])) else False


def _birth(process: psutil.Process, folder: Path) -> str:
    """Tells the owner from a later process with its number, and its folder from a copy."""
    return _short((process.create_time(), folder.stat().st_ino))


def _is_beating(lease: Path) -> bool:
    """Watch the lease until it is touched, given up, or expired."""
    first, began = _last_beat(lease), time.monotonic()
    if first is None:
        return False
    patience = min(max(_EXPIRY - (time.time() - first), _LEAST_WATCH), _EXPIRY)
    while time.monotonic() - began < patience:
        time.sleep(_BEAT / 10)
        if (now := _last_beat(lease)) != first:
            return now is not None
    return False


def _last_beat(lease: Path) -> float | None:
    try:
        if is_windows():  # its owner could not remove a lease that is open here
            return lease.stat().st_mtime
        with lease.open("rb") as file:  # NFS only asks the server again when a file is opened
            return os.fstat(file.fileno()).st_mtime
    except PermissionError:
        return lease.stat().st_mtime
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):
            raise
        return None


def _machine() -> str:
    """The same for processes that see the same process numbers."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return _short(parts)


def _short(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


def _in_use(folder: Path) -> InputError:
    return InUse(f"{folder} is in use by another evorc process. Stop that one first.")
