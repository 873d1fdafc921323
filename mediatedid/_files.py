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
    if old is not None and not stat.S_ISREG(old.st_mode):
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
            if old is not None:
                _inherit(file, target, old)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _inherit(draft: BinaryIO, target: Path, old: os.stat_result) -> None:
    """Give the draft the old file's owner, group and permissions, as far as the system allows."""
    if not hasattr(os, "fchown"):  # on Windows, files take their folder's permissions
        return
    descriptor, mode = draft.fileno(), stat.S_IMODE(old.st_mode)
    for owner in (old.st_uid, -1):  # only root may give a file away
        with contextlib.suppress(OSError):
            os.fchown(descriptor, owner, old.st_gid)
            break
    if os.fstat(descriptor).st_gid != old.st_gid:
        mode &= ~stat.S_IRWXG  # another group must not gain the old one's rights
    if hasattr(os, "getxattr"):
        with contextlib.suppress(OSError):
            name = "system.posix_acl_access"
            os.setxattr(descriptor, name, os.getxattr(target, name))
    with contextlib.suppress(PermissionError):  # some network drives have no modes
        os.fchmod(descriptor, mode)
