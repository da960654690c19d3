"""Makes silvadb importable by the server's own Python.

Everything travels over the connection. So the server needs no network, no compiler and no access to
the client's files, and the two may run different versions of Python.
"""

from __future__ import annotations

import base64
import hashlib
import io
import json
import logging
import os
import secrets
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import psycopg
from psycopg.conninfo import make_conninfo
from uv import find_uv_bin

from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase
from silvadb.server.kernels import compiled_kernels, module_name
from silvadb.server.release import LIBRARIES_LOCK, SERVER_PARTS, fingerprint, part_files
from silvadb.server.routines import installed

log = logging.getLogger("silvadb")

ARCHIVE_BYTES = 16 * 2**20
# Imported late by the default methods, and slow to import until their bytecode is written.
LATE_IMPORTS = ("scipy.ndimage", "scipy.spatial", "scipy.special", "scipy.optimize")
# A standby can make no function, not even a temporary one. So a setting carries the arguments.
BRIDGE = """
DO LANGUAGE plpython3u $$
import json
asked = plpy.execute("SELECT current_setting('silva.installing') AS asked")[0]["asked"]
source, step, arguments = json.loads(asked)
steps = {}
exec(source, steps)
answer = json.dumps(steps[step](*arguments))
plpy.execute(f"SELECT set_config('silva.installing', {plpy.quote_literal(answer)}, true)")
$$"""
DATABASES = """
    SELECT datname AS name, system_identifier || '-' || oid AS mark, datname = current_database() AS ours
    FROM pg_control_system(), pg_database WHERE datallowconn ORDER BY ours DESC, datname"""


class Installer:
    """Calls the functions of installer.py in the server."""

    def __init__(self, db: WireDatabase) -> None:
        self._db = db
        self._source = Path(__file__).with_name("installer.py").read_text()

    def __call__(self, step: str, *arguments: Any) -> Any:
        asked = json.dumps([self._source, step, arguments])
        with self._db.transaction():
            self._db.rows("SELECT FROM set_config('silva.installing', $1::text, true)", asked)
            self._db.rows(BRIDGE)
            return json.loads(self._db.value("SHOW silva.installing"))


def install_runtime(db: WireDatabase) -> list[str]:
    """Installs what the server lacks, and gives the folders for its `sys.path`. It writes no row."""
    server = Installer(db)
    host, user = server("describe"), db.rows(DATABASES)[0]["mark"]
    given = os.environ.get("SILVA_SERVER_RUNTIME")
    if not (root := server("choose", given, _recorded_place(db), user)):
        raise DataError(
            f"the server cannot keep its Python packages in {given or 'any of the usual folders'}",
            "Set SILVA_SERVER_RUNTIME to a folder on the server that its user can write to, "
            "outside its data directory.",
        )
    lock = hashlib.sha256(LIBRARIES_LOCK.read_bytes()).hexdigest()[:12]
    libraries = f"{root}/libraries-{host['python']}-{lock}"
    release = f"{root}/release-{host['python']}-{fingerprint()}"
    with ThreadPoolExecutor(1) as meanwhile:
        is_lacking = not server("exists", libraries)
        sent = meanwhile.submit(_install_libraries, db.dsn, host, libraries) if is_lacking else None
        if not server("exists", release):
            _install_release(server, host, release)
        if sent:
            sent.result()
    paths = [release, libraries]
    if not server("exists", f"{release}/compiled"):
        _compile(db.dsn, paths)
        server("mark", f"{release}/compiled", "")
    server("mark", f"{root}/users/{user}", "\n".join(paths))
    server("tidy", root)
    return paths


def _install_libraries(dsn: str, host: Mapping[str, str], place: str) -> None:
    log.info("installing the libraries for the server's Python %s", host["python"])
    with WireDatabase(dsn) as db, tempfile.TemporaryDirectory() as folder:
        server = Installer(db)
        draft = server("draft", place.rpartition("/")[0])
        files, token = _downloaded(Path(folder), host), secrets.token_hex()
        # On one machine, a copy takes a tenth of the time.
        Path(folder, token).touch()
        Path(folder).chmod(0o755)
        if not server("copy", folder, token, draft):
            _send(server, files, draft)
        server("publish", draft, place)
        for module in LATE_IMPORTS:
            server("load", [place], module)


def _install_release(server: Installer, host: Mapping[str, str], place: str) -> None:
    log.info("compiling silvadb for the server; the first time takes about half a minute")
    files = {f"silvadb/{name}": path for name, path in part_files(*SERVER_PARTS).items()}
    draft = server("draft", place.rpartition("/")[0])
    _send(server, files | {"silvadb/__init__.py": Path(os.devnull)}, draft)
    lacking = {name: files[name] for name in server("reuse_kernels", draft)}
    if host["python"] == f"{sys.version_info.major}.{sys.version_info.minor}":
        _send(server, compiled_kernels(lacking), draft)
    server("publish", draft, place)


def equip_standby(db: WireDatabase) -> None:
    """Its tables and routines come from the primary. Only the packages are its own."""
    if (installed(db) or {}).get("fingerprint") != fingerprint():
        raise DataError(
            "this server is a standby, and its database is not at this release of silvadb",
            "Migrate the primary first. Then run this again, to give the standby its packages.",
        )
    install_runtime(db)
    remove_old_runtime(db)


def remove_old_runtime(db: WireDatabase) -> None:
    """Release 0.1.0's folder in the data directory goes with the last database that needs it."""
    server = Installer(db)
    if not (old := server("old_place")):
        return
    users = []
    for other in db.rows(DATABASES)[1:]:
        try:
            with WireDatabase(make_conninfo(db.dsn, dbname=other["name"])) as there:
                needs_it = _recorded_place(there) == old
        except psycopg.OperationalError:
            needs_it = server("exists", f"{old}/users/{other['mark']}")
        users += [other["name"]] * needs_it
    if users:
        db.warn(
            f"pg_basebackup fails until {old} is gone, and these databases still use it: "
            f"{', '.join(users)}. Run `silva db migrate` on each."
        )
    else:
        server("remove_old_place")
        db.notice(f"removed {old}, which made pg_basebackup fail")


def _recorded_place(db: WireDatabase) -> str | None:
    paths = (installed(db) or {}).get("paths")
    return paths[0].rpartition("/")[0] if paths else None


def _downloaded(folder: Path, host: Mapping[str, str]) -> dict[str, Path]:
    if tuple(map(int, host["python"].split("."))) < (3, 10):
        raise DataError(
            f"the server's PL/Python is Python {host['python']}",
            "Use a server whose PL/Python is 3.10 or newer.",
        )
    options = {
        "--python": sys.executable,
        "--python-version": host["python"],
        "--python-platform": _platform(host),
        "--only-binary": ":all:",
        "--target": str(folder),
        "--requirement": str(LIBRARIES_LOCK),
    }
    command = [find_uv_bin(), "pip", "install", "--quiet", "--no-deps"]
    command += [f"{name}={value}" for name, value in options.items()]
    # The client's own install has usually left the same wheels in uv's cache.
    if subprocess.run([*command, "--offline"], capture_output=True, cwd=folder).returncode:
        done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
        if done.returncode:
            raise DataError(
                f"the libraries for the server's Python could not be fetched: {done.stderr.strip()}",
                "Check this machine's connection to PyPI, and run `silva db migrate` again.",
            )
    names = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    return {name: path for name, path in names.items() if path.is_file() and "/tests/" not in name}


def _platform(host: Mapping[str, str]) -> str:
    machine = {"arm64": "aarch64", "AMD64": "x86_64"}.get(host["machine"], host["machine"])
    if host["platform"].startswith("macosx"):
        return f"{machine}-apple-darwin"
    if host["platform"].startswith("win"):
        return f"{machine}-pc-windows-msvc"
    return f"{machine}-manylinux_2_28" if host["glibc"] else f"{machine}-unknown-linux-musl"


def _send(server: Installer, files: Mapping[str, Path], folder: str) -> None:
    for archive in _archives(files):
        server("unpack", folder, base64.b64encode(archive).decode())


def _archives(files: Mapping[str, Path]) -> Iterator[bytes]:
    waiting = list(files.items())
    while waiting:
        buffer = io.BytesIO()
        with tarfile.open(fileobj=buffer, mode="w") as archive:
            while waiting and buffer.tell() < ARCHIVE_BYTES:
                name, path = waiting.pop()
                content, entry = path.read_bytes(), tarfile.TarInfo(name)
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
        yield buffer.getvalue()


def server_modules() -> list[str]:
    """Every module that may run in a backend. Those with kernels come first, largest first."""
    client_only = ("schema/tables/", "schema/wire.py")
    sources = {
        name: path.read_text()
        for name, path in part_files(*SERVER_PARTS).items()
        if name.endswith(".py") and not name.startswith(client_only)
    }
    names = sorted(sources, key=lambda name: -sources[name].count("@njit"))
    return [module_name(f"silvadb/{name}") for name in names]


def _compile(dsn: str, paths: list[str]) -> None:
    waiting: SimpleQueue[str] = SimpleQueue()
    for module in server_modules():
        waiting.put(module)

    def work() -> None:
        with WireDatabase(dsn) as db:
            server = Installer(db)
            while True:
                try:
                    module = waiting.get_nowait()
                except Empty:
                    return
                server("load", paths, module)

    workers = min(os.cpu_count() or 1, 4)
    with ThreadPoolExecutor(workers) as pool:
        for done in [pool.submit(work) for _ in range(workers)]:
            done.result()
