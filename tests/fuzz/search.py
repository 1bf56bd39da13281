"""Runs a target under atheris. A failure does not end the run: each kind is shrunk and shown once."""

import os
import shutil
import sys
import tempfile
import time
import traceback
from pathlib import Path

from tests.fuzz.catalog import target_named
from tests.fuzz.json_edits import JsonEditor

_SHRINK_SECONDS = 2


def fuzz(name, seconds, corpus):
    try:
        import atheris
    except ImportError:
        return "Fuzzing needs atheris: pip install atheris"
    with atheris.instrument_imports(include=["pep_middleware"]):
        target = target_named(name)
    scratch = Path(tempfile.mkdtemp(prefix="fuzz-"))
    corpus = corpus or scratch / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.SEEDS):
        (corpus / f"seed-{number}").write_bytes(seed)
    words = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in target.WORDS)
    (scratch / "words").write_text("".join(f'"{word}"\n' for word in words))
    deadline, kinds, executions, accepted = time.process_time() + seconds, set(), 0, 0

    def run_one(data):
        nonlocal executions, accepted
        executions += 1
        try:
            accepted += target.check(data)
        except Exception as error:
            if (kind := _kind(error)) not in kinds:
                kinds.add(kind)
                print(f"FINDING {kind}\n  {_shrunk(target, data, kind)!r}", flush=True)
        if time.process_time() > deadline:
            print(
                f"{name}: {executions:,} executions, {accepted:,} accepted, {len(kinds)} findings", flush=True
            )
            shutil.rmtree(scratch)
            os._exit(1 if kinds else 0)  # libFuzzer never returns.

    editor = JsonEditor(target)

    def mutate(data, max_size, seed):
        edited = editor.edit(data, seed) if seed % 2 else None
        return (edited or atheris.Mutate(data, max_size))[:max_size]

    options = [f"-dict={scratch}/words", f"-artifact_prefix={scratch}/", "-timeout=60", "-verbosity=0"]
    atheris.Setup([sys.argv[0], str(corpus), "-max_len=4096", *options], run_one, custom_mutator=mutate)
    return atheris.Fuzz()


def _kind(error):
    frames = traceback.extract_tb(error.__traceback__)
    ours = [frame for frame in frames if {"pep_middleware", "fuzz"} & set(Path(frame.filename).parts)]
    claim = f": {error}".partition("\n")[0] if isinstance(error, AssertionError) else ""
    return f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}{claim}"


def _shrunk(target, data, kind):
    deadline = time.process_time() + _SHRINK_SECONDS
    for size in (256, 64, 16, 8, 4, 3, 2, 1, 1):
        start = 0
        while start < len(data) and time.process_time() < deadline:
            shorter = data[:start] + data[start + size :]
            if _fails_as(kind, target, shorter):
                data = shorter
            else:
                start += max(1, size // 4)
    return data


def _fails_as(kind, target, data):
    try:
        target.check(data)
    except Exception as error:
        return _kind(error) == kind
    return False
