"""What an interrupted run leaves for the next one. docs/large-data.md describes the files."""

import json
import shutil
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gsbl._cli import summary
from gsbl._cli.jobs import Place
from gsbl._errors import InputError
from gsbl._io.convert import warn
from gsbl._io.raw import RawArray
from gsbl._types import Array, Shape

FORMAT = 1
WORTH_RESUMING = 2**16
"""Fewer values than this are solved again in a moment, and leave nothing behind."""

Entry = dict[str, Any]


class Journal:
    """One line of JSON for each finished piece of work, under the digest of all that went into it."""

    def __init__(self, path: Path) -> None:
        self.path, self._header = path, {"kind": "gsbl.checkpoint", "format": FORMAT}
        self.entries: dict[str, Entry] = {}
        lines = path.read_bytes().splitlines() if path.is_file() else []
        self._started = bool(lines) and _parsed(lines[0]) == self._header
        if lines and not self._started:
            warn(f"the checkpoint {path} is damaged or of another format, and is ignored")
        for entry in map(_parsed, lines[1:] if self._started else []):
            if "key" in entry:
                self.entries[entry["key"]] = entry

    def add(self, key: str, **content: Any) -> None:
        self.entries[key] = entry = {"key": key, **summary.plain(content)}
        with self.path.open("a" if self._started else "w") as stream:
            # Each entry starts its own line, in case the last was cut short.
            stream.write(("" if self._started else json.dumps(self._header)) + "\n" + json.dumps(entry))
        self._started = True


def _parsed(line: bytes) -> Entry:
    with suppress(ValueError):
        if isinstance(entry := json.loads(line), dict):
            return entry
    return {}


class Checkpoint:
    """A result as it grows on the disk, in a hidden folder beside its output."""

    def __init__(self, output: Path, shape: Shape, dtypes: dict[str, np.dtype[Any]]) -> None:
        self.folder = output.with_name(f".{output.name}.resume")
        self.folder.mkdir(exist_ok=True)
        self._lock = (self.folder / "lock").open("w")
        if not _locked(self._lock):
            self._lock.close()
            raise InputError(f"another run is writing {output}; wait for it, or give another name")
        self.journal = Journal(self.folder / "journal.jsonl")
        try:
            self.arrays = {name: self._array(name, shape, dtype) for name, dtype in dtypes.items()}
        except BaseException:
            self.close(keep=True)
            raise

    def _array(self, name: str, shape: Shape, dtype: np.dtype[Any]) -> RawArray:
        array = RawArray(self.folder / f"{name}.raw", 0, shape, dtype)
        if not array.path.exists() or array.path.stat().st_size != array.size * dtype.itemsize:
            array.path.write_bytes(b"")
            array.reserve()
        return array

    def recall(self, key: str, place: Place | None) -> Entry | None:
        """The facts of a finished job, if its values are still as it left them."""
        entry = self.journal.entries.get(key, {})
        if place is None or not entry:
            return entry.get("facts")
        stored = {name: array[place] for name, array in self.arrays.items()}
        return entry.get("facts") if entry.get("crc") == _checksums(stored) else None

    def record(self, key: str, facts: Entry, values: dict[str, Array]) -> None:
        self.journal.add(key, facts=facts, crc=_checksums(values))

    def close(self, keep: bool) -> None:
        self._lock.close()
        if not (keep and any(entry.get("crc") for entry in self.journal.entries.values())):
            shutil.rmtree(self.folder, ignore_errors=True)


def _checksums(values: dict[str, Array]) -> dict[str, int]:
    """They catch a torn write, and a run with other options that wrote over the same place."""
    return {name: zlib.crc32(np.ascontiguousarray(each).view(np.uint8).data) for name, each in values.items()}


def _locked(stream: Any) -> bool:
    """False only if another process holds the lock. Some systems have no locks."""
    try:
        import fcntl

        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return not isinstance(error, BlockingIOError)
    return True
