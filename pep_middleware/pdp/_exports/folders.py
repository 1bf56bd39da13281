"""The files of `kc.sh export --dir`: `NAME-realm.json`, with its users in `NAME-users-0.json` and so on."""

import os
import re

from ...config.errors import ConfigError, Problem
from .documents import YAML_SUFFIXES, check_total_size

_REALM_FILE = re.compile(r"(.+)-realm\.\w+", re.IGNORECASE)
_USERS_FILE = re.compile(r"(.+?)-(federated-)?users-(\d+)\.\w+", re.IGNORECASE)


def realm_files(path: str) -> dict[str, list[str]]:
    """Return the file at `path`, or each one in that folder, with the users files that belong to it."""
    is_folder = os.path.isdir(path)
    folder, name = (path, "") if is_folder else os.path.split(path)
    is_of_a_set = os.path.isfile(path) and (_REALM_FILE.fullmatch(name) or _USERS_FILE.fullmatch(name))
    if not (is_folder or is_of_a_set):
        return {path: []}
    names = _list(folder)
    realms = {found[1].lower(): each for each in names if (found := _REALM_FILE.fullmatch(each))}
    files: dict[str, list[str]] = {}
    users: dict[str, list[str]] = {}
    for each in names:
        found, file = _USERS_FILE.fullmatch(each), os.path.join(folder, each)
        if not found:
            files[each] = []
        elif each == name and found[1].lower() in realms:
            raise _error(path, f"holds only users; give {realms[found[1].lower()]}, or the folder")
        elif is_folder and found[1].lower() not in realms:
            raise _error(file, f"there is no {found[1]}-realm.json beside it; rename the realm's file")
        elif not found[2]:  # Federated users are not modelled.
            users.setdefault(found[1].lower(), []).append(file)
    found_files = {
        os.path.join(folder, each): users.get(stem[1].lower(), [])
        if (stem := _REALM_FILE.fullmatch(each))
        else []
        for each in (files if is_folder else [name])
    }
    check_total_size([each for file, others in found_files.items() for each in (file, *others)], path)
    return found_files


def _list(folder: str) -> list[str]:
    try:
        with os.scandir(folder or os.curdir) as entries:
            names = [each.name for each in entries if each.is_file() and not each.name.startswith(".")]
    except OSError as error:
        raise _error(folder, f"cannot be listed: {error.strerror}") from None
    # By length first, so that users-10 follows users-9.
    listed = (name for name in names if name.lower().endswith((".json", *YAML_SUFFIXES)))
    return sorted(listed, key=lambda name: (len(name), name))


def _error(source: str, message: str) -> ConfigError:
    return ConfigError(Problem(message, source=source))
