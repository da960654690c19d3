"""Zip, tar and compressed streams, under limits. No name in an archive is ever used as a path."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

from silvadb.schema.errors import DataError

MAX_FILE_BYTES = 50 * 10**9
MAX_ENTRIES = 100_000
MAX_DEPTH = 3
# Text and LAS shrink to a third or a tenth. A small archive may unpack to the floor regardless.
MAX_EXPANSION, EXPANSION_FLOOR_BYTES = 100, 100 * 10**6
MAX_PRJ_BYTES = 100_000
PART_BYTES = 1 << 20
UNPACK = "Unpack it, and load the folder."
COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
UNREAD = {b"7z\xbc\xaf": "7-Zip", b"Rar!": "RAR", b"\x28\xb5\x2f\xfd": "Zstandard"}
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, struct.error)


class PastLimitError(DataError):
    """Refuses the whole archive, where other faults of a zip refuse one file in it."""


class Budget:
    """What one archive may unpack to, with all that is nested in it."""

    def __init__(self, archive_bytes: int) -> None:
        self._most = max(archive_bytes * MAX_EXPANSION, EXPANSION_FLOOR_BYTES)
        self._bytes = self._entries = 0

    def spend(self, size: int, entries: int = 0) -> None:
        self._bytes += size
        self._entries += entries
        if self._bytes > self._most:
            raise PastLimitError(f"it unpacks to over {MAX_EXPANSION} times its size", UNPACK)
        if self._entries > MAX_ENTRIES:
            raise PastLimitError(f"it holds over {MAX_ENTRIES:,} files", UNPACK)


def require_within_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise PastLimitError(
            f"a file of over {MAX_FILE_BYTES // 10**9} GB is not unpacked or downloaded",
            "Save it to a folder, and load that.",
        )


def is_packed(head: bytes) -> bool:
    """By a file's first 512 bytes."""
    return head.startswith((*COMPRESSIONS, *ZIP, *UNREAD)) or _is_tar(head)


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar" and not head.startswith(b"LASF")


@contextmanager
def as_damage() -> Iterator[None]:
    try:
        yield
    except (*DAMAGE, OSError, UnicodeError) as error:
        # gzip and bz2 raise an OSError with no number for what they cannot decode.
        if getattr(error, "errno", None):
            raise
        raise DataError(
            f"the archive is damaged or cut short: {error}",
            "If it is still being copied, the next run picks it up. If not, ask for it again.",
        ) from error


def parts_of(stream: IO[bytes]) -> Iterator[bytes]:
    size = 0
    while part := stream.read(PART_BYTES):
        require_within_size(size := size + len(part))
        yield part


def save(parts: Iterator[bytes], file: IO[bytes]) -> None:
    for part in parts:
        try:
            file.write(part)
            file.flush()
        except OSError as error:
            raise DataError(
                f"cannot write to {tempfile.gettempdir()}: {error.strerror}",
                "Files are unpacked and downloaded there. Set TMPDIR to a larger disk.",
            ) from error
    file.seek(0)


class Seekable(io.RawIOBase):
    """A stream to read that keeps its own place."""

    _at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._at


class _Metered(Seekable):
    """Charges each byte of a stream once. A step back in a compressed one starts it over."""

    def __init__(self, stream: IO[bytes], budget: Budget | None) -> None:
        self._stream, self._budget, self._furthest = stream, budget, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._farthest(offset + (self._at if whence == io.SEEK_CUR else 0))
        return self._stream.seek(self._at)

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(min(len(buffer), PART_BYTES))
        buffer[: len(data)] = data
        self._farthest(self._at + len(data))
        return len(data)

    def _farthest(self, at: int) -> None:
        if self._budget is not None:
            self._budget.spend(max(at - self._furthest, 0))
        self._at, self._furthest = at, max(at, self._furthest)


@dataclass(frozen=True)
class Entry:
    name: str
    open: Callable[[], IO[bytes]]


class Contents:
    """What a stream holds once it is decompressed: one file, or the entries of a zip or a tar."""

    def __init__(self, stream: Any, budget: Budget, depth: int, stack: ExitStack) -> None:
        """`depth` is how many archives it lies in. `stack` is to close what this opens."""
        self._budget, self._seen = budget, list[Entry]()
        self.prj: dict[str, bytes] = {}
        """The .prj files met so far, by their names in lower case."""
        self.stream: Any = stream if not depth else io.BufferedReader(_Metered(stream, None))
        head, layers = self.stream.peek(512)[:512], 0
        while opener := next((o for m, o in COMPRESSIONS.items() if head.startswith(m)), None):
            self._require_depth(depth + (layers := layers + 1))
            unpacked = stack.enter_context(opener(self.stream))
            self.stream = io.BufferedReader(_Metered(unpacked, budget))
            head = self.stream.peek(512)[:512]
        if kind := next((name for mark, name in UNREAD.items() if head.startswith(mark)), None):
            raise DataError(f"{kind} archives are not read", UNPACK)
        self.is_zip, self.is_tar = head.startswith(ZIP), _is_tar(head)
        self.depth = depth + max(layers, self.is_archive)
        self._require_depth(self.depth)
        if self.is_zip and (depth or layers):
            # A zip is read from its end.
            whole, self.stream = self.stream, stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            save(parts_of(whole), self.stream)
        self._unseen = self._of_zip() if self.is_zip else self._of_tar()

    @property
    def is_archive(self) -> bool:
        return self.is_zip or self.is_tar

    def entries(self) -> Iterator[Entry]:
        """In their order. A tar is read only as far as they are asked for."""
        yield from tuple(self._seen)
        for entry in self._unseen:
            self._seen.append(entry)
            if entry.name.lower().endswith(".prj"):
                self.prj[entry.name.lower()] = entry.open().read(MAX_PRJ_BYTES)
            yield entry

    @staticmethod
    def _require_depth(depth: int) -> None:
        if depth > MAX_DEPTH:
            raise PastLimitError(f"it has archives nested over {MAX_DEPTH} deep", UNPACK)

    def _of_zip(self) -> Iterator[Entry]:
        try:
            archive = zipfile.ZipFile(self.stream)
        except (NotImplementedError, ValueError) as error:
            raise zipfile.BadZipFile(error) from error
        self._budget.spend(0, len(archive.infolist()))

        def opened(info: zipfile.ZipInfo) -> IO[bytes]:
            require_within_size(info.file_size)
            self._budget.spend(info.file_size)
            if info.flag_bits & 1:
                raise DataError("it is locked with a password", UNPACK)
            try:
                return archive.open(info)
            except NotImplementedError:
                method = zipfile.compressor_names.get(info.compress_type, "a method")  # type: ignore[attr-defined]
                raise DataError(f"it is packed by {method} that is not read", UNPACK) from None
            except (ValueError, OSError) as error:
                raise zipfile.BadZipFile(error) from error

        for info in archive.infolist():
            is_link = info.external_attr >> 28 == 0o12
            if not info.filename.endswith("/") and not is_link:
                yield Entry(_plain(info.filename), partial(opened, info))

    def _of_tar(self) -> Iterator[Entry]:
        archive: Any = tarfile.TarFile(fileobj=self.stream)

        def opened(info: tarfile.TarInfo) -> IO[bytes]:
            require_within_size(info.size)
            self._budget.spend(info.size if info.issparse() else 0)
            return archive.extractfile(info)

        for info in archive:
            self._budget.spend(0, 1)
            if info.isfile():
                yield Entry(_plain(info.name), partial(opened, info))
        # tarfile takes a missing or damaged header for the end, which is two blocks of zeros.
        # Reading on also has the compression check its sum.
        ending = {bool(part.strip(b"\0")) for part in parts_of(self.stream)}
        if ending != {False}:
            raise tarfile.ReadError("it does not end as a tar file does")


def _plain(name: str) -> str:
    """With / between its parts, as text that PostgreSQL takes."""
    parts = name.replace("\\", "/").replace("\0", "?").split("/")
    joined = "/".join(part for part in parts if part not in ("", "."))
    return joined.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
