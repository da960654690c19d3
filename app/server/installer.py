"""The server's half of installing silvadb for its Python.

This file's text is sent over the connection and run by PL/Python, before any of the package or its
libraries are there. So it uses the standard library only.
"""

import base64
import importlib
import io
import os
import platform
import shutil
import sys
import sysconfig
import tarfile
import tempfile
import time
from pathlib import Path

KEEP_UNUSED_S = 24 * 3600
# Paths are from the data directory, where a backend runs. A base backup copies all that is in it,
# and fails on long names. So it holds only the list of the folders, which silva._start reads.
PLACES = "silvadb.runtime"
DEFAULT_PLACES = ("../silvadb-runtime", "~/.local/share/silvadb-runtime")
OLD_PLACE = "silvadb"


def describe() -> dict[str, str]:
    return {
        "python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "platform": sysconfig.get_platform(),
        "machine": platform.machine(),
        "glibc": platform.libc_ver()[1],
    }


def exists(path: str) -> bool:
    return os.access(path, os.F_OK)


def choose(given: str | None, earlier: str | None, user: str) -> str | None:
    """The folder for the packages, which it remembers. None if no folder can be used.

    `earlier` is where the database says that they are, which may be another machine's place.
    """
    kept = Path(PLACES).read_text().splitlines() if exists(PLACES) else []
    own = [earlier] if earlier and exists(f"{earlier}/users/{user}") else []
    for place in [given] if given else [*kept[:1], *own, *DEFAULT_PLACES]:
        root = Path(place).expanduser().resolve()
        if root.is_relative_to(Path.cwd()):
            continue
        try:
            root.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        # Its owner could run code as the server.
        if os.access(root, os.W_OK) and (given or root.stat().st_uid == Path().stat().st_uid):
            if kept[:1] != [place]:
                new = Path(f"{PLACES}.{os.getpid()}")
                new.write_text("\n".join(dict.fromkeys([place, *kept])) + "\n")
                new.replace(PLACES)
            return str(root)
    return None


def old_place() -> str | None:
    """Where release 0.1.0 left its packages, if it did."""
    return str(Path.cwd() / OLD_PLACE) if exists(f"{OLD_PLACE}/users") else None


def remove_old_place() -> None:
    old = Path(OLD_PLACE)
    old.unlink() if old.is_symlink() else shutil.rmtree(old)


def draft(root: str) -> str:
    return tempfile.mkdtemp(prefix="draft-", dir=root)


def unpack(folder: str, archive: str) -> None:
    with tarfile.open(fileobj=io.BytesIO(base64.b64decode(archive))) as files:
        for member in files:
            target = Path(folder, member.name)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(files.extractfile(member).read())  # type: ignore[union-attr]


def copy(source: str, token: str, folder: str) -> bool:
    """False unless the server can read the client's folder, which holds a file of that name."""
    if not exists(f"{source}/{token}"):
        return False
    try:
        left_out = shutil.ignore_patterns("tests", token)
        shutil.copytree(
            source, folder, ignore=left_out, copy_function=shutil.copyfile, dirs_exist_ok=True
        )
    except OSError:
        return False
    return True


def publish(folder: str, target: str) -> None:
    """Gives a whole draft its name. Another installer may have been quicker with the same."""
    try:
        Path(folder).rename(target)
    except OSError:
        shutil.rmtree(folder)
        if not Path(target).is_dir():
            raise


def reuse_kernels(release: str) -> list[str]:
    """Takes the kernels of each file that an earlier release has unchanged. Gives the other files."""
    new, lacking = Path(release), []
    earlier = [done.parent for done in new.parent.glob("release-*/compiled")]
    for source in new.rglob("*.py"):
        text, name = source.read_bytes(), source.relative_to(new)
        if b"@njit" not in text:
            continue
        pattern = f"{source.stem}.*.py{sys.version_info.major}{sys.version_info.minor}*.nb[ic]"
        same = (old / name for old in earlier if (old / name).exists())
        caches = (
            list(old.with_name("__pycache__").glob(pattern))
            for old in same
            if old.read_bytes() == text
        )
        kernels = next(filter(None, caches), [])
        source.with_name("__pycache__").mkdir(exist_ok=True)
        for kernel in kernels:
            shutil.copy(kernel, source.with_name("__pycache__"))
        if not kernels:
            lacking.append(name.as_posix())
    return lacking


def load(paths: list[str], module: str) -> None:
    """Importing a module writes its bytecode and compiles its kernels."""
    sys.path[:0] = [path for path in paths if path not in sys.path]
    importlib.import_module(module)


def mark(path: str, text: str) -> None:
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(text)


def tidy(root: str) -> None:
    """Removes what no database has used for a day."""
    marks = Path(root).glob("users/*")
    used = {Path(line).name for mark in marks for line in mark.read_text().splitlines()}
    for pattern in ("release-*", "libraries-*", "draft-*"):
        for folder in Path(root).glob(pattern):
            if folder.name in used:
                os.utime(folder)
            elif time.time() - folder.stat().st_mtime > KEEP_UNUSED_S:
                shutil.rmtree(folder, ignore_errors=True)
