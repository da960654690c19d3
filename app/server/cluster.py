"""The embedded server: a private PostgreSQL cluster under SILVA_HOME, on a Unix socket."""

from __future__ import annotations

import fcntl
import hashlib
import json
import logging
import os
import pwd
import shutil
import stat
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from urllib.parse import quote

from silvadb.schema.errors import DataError
from silvadb.server.tcp import LOGIN_RULE, Listener

log = logging.getLogger("silvadb")

EXTENSIONS = ("postgis", "postgis_raster", "pointcloud", "pointcloud_postgis", "plpython3u")
DATABASE = SUPERUSER = "silvadb"
MAX_SOCKET_FOLDER_BYTES = 90
WAIT_FOR_ORPHANS_S = 120
SETTINGS = """\
# Written by silvadb. Put your own settings in postgresql.auto.conf (ALTER SYSTEM).
listen_addresses = '{listener.address}'
port = {listener.port}
unix_socket_directories = '"{socket}"'
shared_buffers = 256MB
work_mem = 32MB
max_wal_size = 4GB
random_page_cost = 1.1
jit = off
"""
# Only Debian's build is known to have these. A session would spend 0.1 s loading them.
DEBIAN_SETTINGS = """\
default_toast_compression = lz4
shared_preload_libraries = '{libraries}'
"""
PRELOADED = ("postgis-3", "postgis_raster-3", "plpython3")
# Trust is safe on the socket: only the server's own user and root can enter its folder.
ACCESS = f"""\
local all all trust
local replication all trust
{LOGIN_RULE}"""


def default_home() -> Path:
    if home := os.environ.get("SILVA_HOME"):
        return Path(home).expanduser().resolve()
    if os.geteuid() == 0:
        # PostgreSQL will not run as root, and its own user cannot enter /root.
        return Path("/var/lib/silvadb")
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "silvadb"


@dataclass(frozen=True)
class Cluster:
    home: Path

    @property
    def data(self) -> Path:
        return self.home / "cluster" / "data"

    @property
    def log_file(self) -> Path:
        return self.home / "cluster" / "server.log"

    @property
    def socket(self) -> Path:
        folder = self.home / "cluster"
        if len(bytes(folder)) <= MAX_SOCKET_FOLDER_BYTES and not set("\"',\\") & set(str(folder)):
            return folder
        return Path("/tmp") / f"silvadb-{hashlib.sha256(bytes(folder)).hexdigest()[:16]}"

    @property
    def certificate(self) -> Path:
        """A copy of the one that we made, for clients to verify the server by."""
        return self.home / "server.crt"

    @property
    def listener(self) -> Listener:
        kept = self.home / "listen.json"
        return Listener(**json.loads(kept.read_text())) if kept.exists() else Listener()

    def listen(self, listener: Listener) -> None:
        """Restarts the server on that address, which holds until it is changed again."""
        earlier = self.listener
        self.start()
        if listener == earlier:
            return
        try:
            self._restart_on(listener)
        except DataError:
            self._restart_on(earlier)
            raise

    def _restart_on(self, listener: Listener) -> None:
        self.stop()
        (self.home / "listen.json").write_text(json.dumps(asdict(listener)))
        self.start()

    def dsn(self, database: str = DATABASE) -> str:
        host = quote(str(self.socket))
        return f"postgresql:///{database}?host={host}&port={self.listener.port}&user={SUPERUSER}"

    def is_running(self) -> bool:
        return self.data.is_dir() and self._pg_ctl("status", check=False).returncode == 0

    def start(self) -> None:
        """Makes the cluster if there is none, and starts it if it is down."""
        with self._locked():
            self._private_folder(self.data.parent)
            self._private_folder(self.socket)
            if not self.data.is_dir():
                self._create()
            has_changed = self._configure()
            if self.is_running():
                if has_changed:
                    self._pg_ctl("reload")
                return
            self._launch()

    def _launch(self) -> None:
        """The sessions of a killed server hold its memory until they next wait, and so end."""
        deadline = time.monotonic() + WAIT_FOR_ORPHANS_S
        start = "start", "--wait", "--timeout=600", "--log", self.log_file
        while self._pg_ctl(*start, check=False).returncode:
            said = "\n".join(self.log_file.read_text(errors="replace").splitlines()[-5:])
            if "pre-existing shared memory" not in said or time.monotonic() > deadline:
                raise DataError(
                    f"the embedded server did not start:\n{said}", f"Its log is {self.log_file}."
                )
            time.sleep(1)

    def stop(self, mode: str = "fast") -> bool:
        """Whether it was running."""
        if not self.is_running():
            return False
        self._pg_ctl("stop", "--wait", "--timeout=600", "--mode", mode)
        return True

    def program(self, name: str) -> Path:
        """One of PostgreSQL's programs, of the cluster's version or else the newest complete one."""
        if folder := os.environ.get("SILVA_PG_BIN"):
            return Path(folder) / name
        version = self.data / "PG_VERSION"
        major = version.read_text().strip() if version.exists() else "*"
        installed = Path("/usr/lib/postgresql").glob(f"{major}/bin/initdb")
        for initdb in sorted(installed, key=lambda path: -float(path.parts[4])):
            extensions = Path("/usr/share/postgresql") / initdb.parts[4] / "extension"
            if all((extensions / f"{name}.control").exists() for name in EXTENSIONS):
                return initdb.with_name(name)
        raise DataError(
            f"no PostgreSQL {major.strip('*')} is installed with {', '.join(EXTENSIONS)}",
            "On Debian or Ubuntu install postgresql-N, postgresql-N-postgis-3, "
            "postgresql-N-pointcloud and postgresql-plpython3-N. Elsewhere set SILVA_PG_BIN to the "
            "folder that holds initdb, or SILVA_DSN to a server that has them.",
        )

    def _configure(self) -> bool:
        """Whether a file has changed, as under a server that an earlier release started."""
        listener, rules = self.listener, self.data / "pg_hba.conf"
        settings = SETTINGS.format(socket=self.socket, listener=listener)
        if not os.environ.get("SILVA_PG_BIN"):
            folder = self.program("initdb").parents[1] / "lib"
            found = [name for name in PRELOADED if (folder / f"{name}.so").exists()]
            settings += DEBIAN_SETTINGS.format(libraries=", ".join(found))
        if listener.address and self._has_certificate(listener):
            settings += "ssl = on\n"
        texts = {self.data / "silvadb.conf": settings, rules: listener.rules(rules.read_text())}
        changed = [path for path in texts if not path.exists() or path.read_text() != texts[path]]
        for path in changed:
            draft = path.with_suffix(".draft")
            self._run("tee", draft, stdin=texts[path])
            draft.replace(path)
        return bool(changed)

    def _has_certificate(self, listener: Listener) -> bool:
        """Makes one if need be. Under PostgreSQL's usual names, so an administrator's own stays."""
        key, certificate = self.data / "server.key", self.data / "server.crt"
        if certificate.exists():
            return True
        drafts = key.with_name("draft.key"), certificate.with_name("draft.crt")
        try:
            self._run(*listener.certificate_command(*drafts))
        except (OSError, DataError) as error:
            problem, hint = f"no certificate could be made for TLS: {error}", "Install openssl."
            if listener.require_tls:
                raise DataError(problem, hint) from None
            log.warning("%s. TCP connections are not encrypted. %s", problem, hint)
            return False
        self.certificate.write_bytes(drafts[1].read_bytes())
        self.certificate.chmod(0o644)
        drafts[0].chmod(0o600)
        drafts[0].replace(key)
        drafts[1].replace(certificate)
        return True

    def _create(self) -> None:
        initdb = self.program("initdb")
        log.info("making the embedded server in %s", self.home)
        # It takes its name only when whole, so an interrupted start leaves nothing half made.
        draft = self.data.with_name("draft")
        shutil.rmtree(draft, ignore_errors=True)
        self._run(initdb, "--encoding=UTF8", "--locale=C.UTF-8", "-U", SUPERUSER, "-D", draft)
        (draft / "pg_hba.conf").write_text(ACCESS)
        single = initdb.with_name("postgres"), "--single", "-D", draft, "postgres"
        self._run(*single, stdin=f"CREATE DATABASE {DATABASE}\n")
        with (draft / "postgresql.conf").open("a") as settings:
            settings.write("include_if_exists 'silvadb.conf'\n")
        draft.rename(self.data)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            for folder in reversed([self.home, *self.home.parents]):
                if not folder.exists():
                    folder.mkdir(exist_ok=True)
                    folder.chmod(0o755)
            lock = (self.home / "lock").open("a")
        except OSError as error:
            raise DataError(
                f"cannot use {self.home} for the embedded server: {error.strerror}",
                "Set SILVA_HOME to a folder that you can write to.",
            ) from None
        with lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if os.geteuid() == 0:
                self._let_the_server_in()
            yield

    def _let_the_server_in(self) -> None:
        self.home.chmod(self.home.stat().st_mode | stat.S_IXOTH | stat.S_IXGRP)
        if self._run("test", "-x", self.home, check=False).returncode:
            raise DataError(
                f"PostgreSQL will not run as root, and its user cannot enter {self.home}",
                "Set SILVA_HOME to a folder whose parents anyone may enter, such as /var/lib/silvadb.",
            )

    def _private_folder(self, folder: Path) -> None:
        account = _account()
        owner = account.pw_uid if account else os.geteuid()
        if not os.path.lexists(folder):
            folder.mkdir(mode=0o700)
            if account:
                os.chown(folder, account.pw_uid, account.pw_gid)
        found = folder.lstat()
        if found.st_uid != owner or found.st_mode & 0o077:
            raise DataError(
                f"{folder} belongs to another user, or is open to others",
                "Run as its owner with the folder at mode 700, or set SILVA_HOME to a new folder.",
            )

    def _pg_ctl(self, *arguments: object, check: bool = True) -> subprocess.CompletedProcess[str]:
        return self._run(self.program("pg_ctl"), "--pgdata", self.data, *arguments, check=check)

    def _run(
        self, *command: object, check: bool = True, stdin: str = ""
    ) -> subprocess.CompletedProcess[str]:
        account = _account()
        # The server's Python must not pick up the client's PATH, virtual environment or caches.
        environment = {"PATH": "/usr/bin:/bin", "LANG": "C.UTF-8", "OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(
            list(map(str, command)),
            input=stdin,
            capture_output=True,
            text=True,
            cwd="/",
            env=environment,
            user=account.pw_uid if account else None,
            group=account.pw_gid if account else None,
            extra_groups=[] if account else None,
            start_new_session=True,
        )
        if check and done.returncode:
            raise DataError(
                f"{command[0]} failed: {done.stderr.strip()}", "Run `silva db check` for the cause."
            )
        return done


def _account() -> pwd.struct_passwd | None:
    """The user that runs the server for root."""
    if os.geteuid() != 0:
        return None
    try:
        return pwd.getpwnam("postgres")
    except KeyError:
        raise DataError(
            "PostgreSQL will not run as root, and there is no user named postgres",
            "Install the postgresql package, or run silva as an ordinary user.",
        ) from None
