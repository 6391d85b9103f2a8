"""Writing a file so that readers see the old one or the new one, never a part."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from fermiac.core.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a bad place before a run, instead of losing the run at its end."""
    place = Path(path)
    if place.is_dir():
        raise InputError(f"Can't write {place}: it is a folder. Give a file name.")
    if not place.parent.is_dir():
        raise InputError(f"Can't write {place}: there is no folder {place.parent}. Make it first.")
    if not os.access(place if place.exists() else place.parent, os.W_OK):
        raise InputError(f"Can't write {place}: no permission. Choose another place.")


@contextlib.contextmanager
def open_atomically(path: Path, *, sync: bool = True) -> Iterator[BinaryIO]:
    """Open a draft, which takes the place of `path` only if the block ends without an error."""
    if path.exists() and not path.is_file():
        with open(path, "wb") as file:  # a pipe or device must be written to, not replaced
            yield file
        return
    path = Path(os.path.realpath(path))
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except BaseException:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise


def write_atomically(path: Path, content: bytes, *, sync: bool = True) -> None:
    with open_atomically(path, sync=sync) as file:
        file.write(content)
