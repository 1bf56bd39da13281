"""Writing several files, so that all are written or none is."""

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
    except OSError as error:
        for path in written:
            path.unlink()
        cause, fix = f"cannot be written: {error.strerror}", "name another --directory"
        if isinstance(error, FileExistsError):
            cause, fix = "exists already", f"add new routes with --update, or {fix}"
        raise BadInput(f"{error.filename} {cause}, so nothing was written; {fix}") from None


def replace_all(files: Mapping[Path, bytes]) -> None:
    """Write each file aside, and then move all into place. A symbolic link and a file's mode stay."""
    aside: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            target = path.resolve()
            target.open("ab").close()  # A move would get past a read-only file.
            handle, name = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
            aside[target] = Path(name)
            with os.fdopen(handle, "wb") as file:
                file.write(content)
            shutil.copymode(target, name)
    except OSError as error:
        for temporary in aside.values():
            temporary.unlink()
        raise BadInput(f"{path} cannot be written: {error.strerror}, so nothing was changed") from None
    for target, temporary in aside.items():
        temporary.replace(target)
