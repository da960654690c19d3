"""The files of this release that the server needs, and their fingerprint."""

import hashlib
import os
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path

LIBRARIES_LOCK = Path(__file__).with_name("libraries.lock")
SERVER_PARTS = ("analytics", "schema", "sql")


def part_folder(part: str) -> Path:
    return Path(import_module(f"silvadb.{part}").__path__[0])


def part_files(*parts: str) -> dict[str, Path]:
    """Each file by its name inside the package, such as sql/runs/engine.py."""
    return {
        name: Path(path) for part in parts for name, path in _files(part, str(part_folder(part)))
    }


def _files(name: str, folder: str) -> Iterator[tuple[str, str]]:
    """Every command lists them, and pathlib would take several times as long."""
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.is_dir():
            if entry.name != "__pycache__":
                yield from _files(f"{name}/{entry.name}", entry.path)
        elif "." in entry.name and entry.is_file():
            yield f"{name}/{entry.name}", entry.path


@cache
def fingerprint() -> str:
    """Changes whenever anything that `migrate` installs does."""
    digest = hashlib.sha256(LIBRARIES_LOCK.read_bytes())
    for name, path in part_files(*SERVER_PARTS, "migrations").items():
        digest.update(name.encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:12]
