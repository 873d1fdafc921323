"""Writing files so that a failure leaves the old one whole."""

import contextlib
import errno
import os
import stat
import uuid
from pathlib import Path
from typing import BinaryIO

from .errors import InputError

PathLike = str | os.PathLike[str]
#: Names such as /dev/stdout stand for an open file, which must not be swapped for another.
_STREAMS = ("/dev", "/dev/fd", "/proc/self/fd")


def write_atomically(path: PathLike, content: bytes) -> None:
    """Write beside the target, then swap the finished file in.

    An existing file keeps its permissions and owner. A pipe or a device is written through.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file to write, not {type(path).__name__}.")
    given = Path(path).expanduser()
    try:
        old = given.stat()
    except FileNotFoundError:
        old = None
    if old is not None and (not stat.S_ISREG(old.st_mode) or str(given.parent) in _STREAMS):
        given.write_bytes(content)
        return
    target = given.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    if old is not None and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only", str(path))

    def create(name: str, flags: int) -> int:
        # Until it has the old file's owner and mode, the draft is for the writer alone.
        return os.open(name, flags, 0o666 if old is None else 0o600)

    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb", opener=create) as file:
            swappable = old is None or (_inherit(file, target, old) and old.st_nlink == 1)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if swappable:
            os.replace(draft, target)
            return
    except OSError as error:
        if error.filename is None:
            raise
        # The user has never heard of the draft, so the error names the file that they asked for.
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):  # a read-only disk refuses even a file that it lacks
            draft.unlink()
    _overwrite(target, content)  # the draft has shown that there is room


def _overwrite(target: Path, content: bytes) -> None:
    """Write into a file that has another owner or another name, and undo that if it fails."""

    def fill(data: bytes) -> None:
        with target.open("r+b") as file:
            file.write(data)
            file.truncate()
            os.fsync(file.fileno())

    before = target.read_bytes()
    try:
        fill(content)
    except BaseException:
        fill(before)
        raise


def _inherit(draft: BinaryIO, target: Path, old: os.stat_result) -> bool:
    """Give the draft the old file's owner, group and permissions; return whether that worked."""
    if not hasattr(os, "fchown"):  # on Windows, files take their folder's permissions
        return True
    descriptor = draft.fileno()
    with contextlib.suppress(OSError):  # only root may give a file away
        os.fchown(descriptor, old.st_uid, old.st_gid)
    new = os.fstat(descriptor)
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        return False
    if hasattr(os, "getxattr"):
        with contextlib.suppress(OSError):  # most files have no access list
            name = "system.posix_acl_access"
            os.setxattr(descriptor, name, os.getxattr(target, name))
    with contextlib.suppress(PermissionError):  # some network drives have no modes
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
    return True
