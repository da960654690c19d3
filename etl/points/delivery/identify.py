"""From what a user names to files that are known by their content, reading no more than is new."""

from __future__ import annotations

import hashlib
import time
from bisect import bisect_left
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from silvadb.etl.points.access.https import Remote, downloaded, probe, public_name
from silvadb.etl.points.access.location import start_of
from silvadb.etl.points.access.members import Member
from silvadb.etl.points.access.packing import is_packed
from silvadb.etl.points.delivery.archives import files_in_stamp, list_archive, member_stamp
from silvadb.etl.points.delivery.files import Delivered, ledger_name, sha256_of, stamp_of
from silvadb.etl.points.delivery.ledger import Known
from silvadb.etl.points.options import LoadOptions
from silvadb.etl.points.outcome import Outcome
from silvadb.etl.points.readers.pipeline import local_sources, named_sources
from silvadb.schema.errors import DataError


@dataclass
class Identifier:
    known: dict[str, Known]
    options: LoadOptions
    suffixes: Collection[str]
    named: Collection[str]
    folder: Path
    """For downloads."""
    downloads: ExitStack
    passed_over: list[str] = field(default_factory=list)
    listed: dict[str, list[str]] = field(default_factory=dict)
    """The files in each archive that was read through."""
    empty: list[Delivered] = field(default_factory=list)
    """Archives that were found to hold no point files."""

    def files_at(self, source: Path | str) -> list[Delivered | Outcome]:
        """`source` is a file or an address. The outcomes are of those that cannot be loaded now."""
        name = ledger_name(source) if isinstance(source, Path) else public_name(source)
        try:
            if isinstance(source, Path):
                return self._on_disk(source, name)
            return self._at_address(source, name)
        except (DataError, OSError) as error:
            return [Outcome.of_error(name, error)]

    def _on_disk(self, path: Path, name: str) -> list[Delivered | Outcome]:
        stamp, pipeline = stamp_of(path), self.options.pipeline
        if pipeline and named_sources(pipeline):
            if any(map(self._is_too_new, local := local_sources(pipeline))):
                return [Outcome.waiting(name)]
            return [Delivered(path, stamp, sha256_of([path, *local]))]
        if remembered := self._remembered(path, name, stamp):
            return remembered
        if self._is_too_new(path):
            return [Outcome.waiting(name)]
        try:
            if path.is_file() and is_packed(start_of(path, 512)):
                files = self._in_archive(path, name, stamp)
            else:
                files = [Delivered(path, stamp, sha256_of([path]))]
        except DataError:
            if stamp_of(path) == stamp:
                raise
        if stamp_of(path) == stamp:
            return files
        self.listed.pop(name, None)
        return [Outcome.waiting(name)]

    def _is_too_new(self, path: Path) -> bool:
        return 0 <= time.time() - path.stat().st_ctime < self.options.min_age_s

    def _at_address(self, address: str, name: str) -> list[Delivered | Outcome]:
        remote = probe(address, self.folder)
        wants_part = self.options.area is not None and self.options.pipeline is None
        if wants_part and remote.is_copc and remote.has_ranges and remote.size:
            remote = replace(remote, by_ranges=True)
            digest = hashlib.sha256(remote.stamp.encode()).hexdigest()
            return [Delivered(remote, remote.stamp, digest)]
        if remote.version and (remembered := self._remembered(remote, name, remote.stamp)):
            return remembered
        if is_packed(remote.head):
            copied = self.downloads.enter_context(downloaded(remote))
            return self._in_archive(copied, name, remote.stamp)
        return [Delivered(remote, remote.stamp, "")]

    def _remembered(self, place: Path | Remote, name: str, stamp: str) -> list[Delivered | Outcome]:
        """Nothing, unless the ledger knows all that is in this version of it."""
        if name in self.known and self.known[name].stamp == stamp:
            return [Delivered(place, stamp, self.known[name].sha256)]
        first, last = (bisect_left(self._names, name + end) for end in "/0")
        files: list[Delivered | Outcome] = []
        counts = set()
        for each in [name, *self._names[first:last]]:
            if (row := self.known.get(each)) and (count := files_in_stamp(row.stamp, stamp)):
                member = Member(place, each[len(name) + 1 :], stamp, in_tar=True)
                files.append(Delivered(member, row.stamp, row.sha256))
                counts.add(count)
        return files if counts == {len(files)} and self.options.pipeline is None else []

    @cached_property
    def _names(self) -> list[str]:
        return sorted(self.known)

    def _in_archive(
        self, archive: Path | Remote, name: str, stamp: str
    ) -> list[Delivered | Outcome]:
        listing = list_archive(archive, stamp, self.suffixes, name in self.named)
        self.passed_over += listing.passed_over
        if not listing.files and name in self.named:
            raise DataError(
                "the archive holds no point files",
                f"Archives are searched for {', '.join(self.suffixes)}. Unpack and name others.",
            )
        self.listed[name] = [f.name if isinstance(f, Delivered) else f.file for f in listing.files]
        if not listing.files:
            self.empty.append(Delivered(Member(archive, "", stamp), member_stamp(0, 1, stamp), ""))
        return listing.files


@contextmanager
def hashed(file: Delivered) -> Iterator[Delivered]:
    """A file at an address is downloaded once, by the worker that loads it, and hashed there."""
    if file.sha256 or not isinstance(file.path, Remote):
        yield file
        return
    with downloaded(file.path) as remote:
        yield Delivered(remote, file.stamp, sha256_of([remote.copy or Path()]))
