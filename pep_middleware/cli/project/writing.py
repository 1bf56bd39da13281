"""Writing the files of `init`, so that a failure or an interruption loses nothing."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ..console import BadInput


def create_all(folder: Path, files: Mapping[Path, str]) -> None:
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in files.items():
            with path.open("x", encoding="utf-8") as file:
                written.append(path)
                file.write(text)
    except BaseException as error:
        for path in written:
            path.unlink()
        if not isinstance(error, OSError):
            raise
        cause, fix = f"cannot be written: {error.strerror}", "name another --directory"
        if isinstance(error, FileExistsError):
            cause, fix = "exists already", f"add new routes with --update, or {fix}"
        raise BadInput(f"{error.filename} {cause}, so nothing was written; {fix}") from None


def replace_all(files: Mapping[Path, bytes], originals: Mapping[Path, bytes]) -> None:
    """Write each file aside, and then move them into place in order, unless one differs from its original.

    A symbolic link stays, and so do a file's owner, group, mode and extended attributes.
    """
    aside: dict[Path, Path] = {}
    outcome = "nothing was changed"
    try:
        for path, content in files.items():
            target = path.resolve()
            target.open("r+b").close()  # A move would get past a read-only file.
            handle, name = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
            aside[path] = Path(name)
            with os.fdopen(handle, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(handle)
            _copy_access(target, aside[path])
        for path in files:
            if path.read_bytes() != originals[path]:
                raise BadInput(f"{path} was edited while init ran, so nothing was changed; run it again")
        outcome = "the update is not finished; run it again"
        for path, temporary in aside.items():
            temporary.replace(path.resolve())
    except OSError as error:
        raise BadInput(f"{path} cannot be written: {error.strerror}, so {outcome}") from None
    finally:
        for temporary in aside.values():
            temporary.unlink(missing_ok=True)


def _copy_access(source: Path, copy: Path) -> None:
    wanted, present = source.stat(), copy.stat()
    if (wanted.st_uid, wanted.st_gid) != (present.st_uid, present.st_gid):
        try:
            os.chown(copy, wanted.st_uid, wanted.st_gid)
        except PermissionError:
            fault = f"{source} would get another owner or group, so nothing was changed"
            raise BadInput(f"{fault}; run init as its owner") from None
    shutil.copystat(source, copy)
    copy.touch()  # The times were copied too, and would hide the change from whatever watches the file.
