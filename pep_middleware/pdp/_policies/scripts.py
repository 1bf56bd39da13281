"""Finds the code of JavaScript policies in folders and provider jars."""

import json
import os
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path

from ...config.errors import ConfigError, Problem
from ...config.reading import TextError, decode, read_bytes

MAX_SCRIPT_BYTES = 1024 * 1024

_MANIFEST = "META-INF/keycloak-scripts.json"
_COMMENT = re.compile(r"//[^\n\r\u2028\u2029]*|/\*.*?(?:\*/|\Z)", re.DOTALL)


def always_grants(code: str) -> bool:
    """Return whether a script is Keycloak's default policy, which runs without QuickJS."""
    return _COMMENT.sub(" ", code).strip().removesuffix(";") == "$evaluation.grant()"


def read_scripts(places: Iterable[str | os.PathLike[str]]) -> dict[str, str]:
    """Return the code of each script by policy type: the file `x.js` is the type `script-x.js`."""
    files: dict[str, bytes] = {}
    for place in map(Path, places):
        if place.is_dir():
            files |= {
                file.relative_to(place).as_posix(): read_bytes(file, MAX_SCRIPT_BYTES)
                for file in sorted(place.rglob("*.js"))
            }
        elif place.suffix == ".js":
            files[place.name] = read_bytes(place, MAX_SCRIPT_BYTES)
        else:
            files |= _read_jar(place)
    scripts = {}
    for name, data in files.items():
        try:
            scripts[f"script-{name}"] = decode(data)
        except TextError as error:
            raise ConfigError(Problem(str(error), source=name)) from None
    return scripts


def _read_jar(path: Path) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(path) as jar:
            manifest = json.loads(_member(jar, _MANIFEST))
            return {
                entry["fileName"]: _member(jar, entry["fileName"]) for entry in manifest.get("policies", ())
            }
    except OSError as error:
        fault = f"cannot be read: {error.strerror}"
    except zipfile.BadZipFile:
        fault = "is not a folder, a .js file or a jar"
    except ConfigError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        fault = f'{_MANIFEST} must be like {{"policies": [{{"fileName": "x.js"}}]}}'
    raise ConfigError(Problem(fault, source=str(path)))


def _member(jar: zipfile.ZipFile, name: str) -> bytes:
    if name not in jar.namelist():
        raise ConfigError(Problem(f"holds no {name}", source=str(jar.filename)))
    if jar.getinfo(name).file_size > MAX_SCRIPT_BYTES:
        raise ConfigError(Problem(f"{name} is larger than the limit of 1 MiB", source=str(jar.filename)))
    return jar.read(name)
