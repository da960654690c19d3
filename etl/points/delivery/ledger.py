"""The ledger: `silva.files` says what a survey holds, and `silva.loads` what became of each path."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from silvadb.etl.points.access.https import is_address
from silvadb.etl.points.access.members import Member
from silvadb.etl.points.delivery.files import Delivered, ledger_name
from silvadb.etl.points.options import LoadOptions
from silvadb.etl.points.outcome import Outcome
from silvadb.schema.errors import storable
from silvadb.schema.surveys import Survey
from silvadb.schema.wire import WireDatabase


@dataclass(frozen=True)
class Standing:
    """What the survey holds of a delivered file."""

    outdated: list[int]
    """The ids of earlier versions, whose points must go."""
    held_as: str | None
    """The path under which the survey holds this content, as the options ask for it."""
    points: int | None

    def outcome(self, name: str) -> Outcome | None:
        """None if the file must be read."""
        if self.held_as == name:
            return Outcome(name, "unchanged", self.points)
        if self.held_as is not None:
            return Outcome.noted(name, "duplicate", f"it has the same content as {self.held_as}")
        return None


@dataclass(frozen=True)
class Known:
    """A file as the ledger last saw it."""

    stamp: str
    sha256: str
    skipped_as: str | None
    """Why it was skipped, if it was."""


def held_survey(db: WireDatabase, name: str) -> tuple[Survey, bool] | None:
    """With whether its Z is a height, or None if there is no such survey yet."""
    query = "SELECT survey_id, name, srid, z_is_height FROM silva.surveys WHERE name = $1::text"
    row = db.row(query, name)
    return (
        row and (Survey(row["survey_id"], row["name"], row["srid"]), row["z_is_height"])
    ) or None


@contextmanager
def locked(db: WireDatabase, kind: str, *names: str, shared: bool = False) -> Iterator[None]:
    """Take a survey first, then a path, then a content, and no two loads deadlock."""
    db.require_session()
    key = "silva._load_lock($1::text, VARIADIC $2::text[])"
    suffix = "_shared" if shared else ""
    db.rows(f"SELECT pg_advisory_lock{suffix}({key})", kind, list(names))
    try:
        yield
    finally:
        if not db.connection.closed:
            db.rows(f"SELECT pg_advisory_unlock{suffix}({key})", kind, list(names))


@contextmanager
def survey_in_use(db: WireDatabase, name: str) -> Iterator[tuple[Survey, bool] | None]:
    """Keeps a survey from being dropped. If there is none, keeps others from making it."""
    while True:
        exists = held_survey(db, name) is not None
        with locked(db, "survey", name, shared=exists):
            held = held_survey(db, name)
            if (held is not None) == exists:
                yield held
                return


def known_files(db: WireDatabase, survey: str, options: LoadOptions) -> dict[str, Known]:
    """By path, so that a file that has not been touched is not read again."""
    rows = db.rows(
        """SELECT path, split_part(stamp, ' ', 1) AS stamp, sha256, message, status FROM silva.loads
           WHERE survey = $1::text
             AND (status IN ('loaded', 'duplicate') OR split_part(stamp, ' ', 2) = $2::text)""",
        survey,
        _digest(options),
    )
    return {
        row["path"]: Known(
            row["stamp"], row["sha256"], row["message"] if row["status"] == "skipped" else None
        )
        for row in rows
    }


def remember_skip(db: WireDatabase, survey: str, outcome: Outcome, options: LoadOptions) -> None:
    """It holds for these options only, so they become part of the file's stamp."""
    db.rows(
        """UPDATE silva.loads SET stamp = split_part(stamp, ' ', 1) || ' ' || $3::text,
                                  message = $4::text
           WHERE (survey, path, status) = ($1::text, $2::text, 'skipped')""",
        survey,
        outcome.file,
        _digest(options),
        storable(outcome.message),
    )


def _digest(options: LoadOptions) -> str:
    return hashlib.sha256(json.dumps(options.recorded(), sort_keys=True).encode()).hexdigest()[:16]


def forget_others(db: WireDatabase, survey: str, archive: str, files: Sequence[str]) -> list[str]:
    """Of an archive that now holds just `files`. Gives those that are gone, and whose points stay."""
    others = """survey = $1::text AND starts_with(path || '/', $2::text || '/')
                AND path <> ALL ($3::text[])"""
    db.rows(
        f"""DELETE FROM silva.loads WHERE {others} AND NOT EXISTS (
                SELECT FROM silva.files JOIN silva.surveys USING (survey_id)
                WHERE (name, files.path) = (survey, loads.path))""",
        survey,
        archive,
        files,
    )
    query = f"SELECT path FROM silva.loads WHERE {others} ORDER BY path"
    return [row["path"] for row in db.rows(query, survey, archive, files)]


def stored_files(db: WireDatabase, survey: str) -> dict[str, dict[str, Any]]:
    """By path: the digest of the `area` that each was cut to, and whether it `is_scan` by its kind."""
    rows = db.rows(
        """SELECT path, options->>'area' AS area,
                  kind <> 'text' OR first_gps_time < last_gps_time AS is_scan
           FROM silva.files JOIN silva.surveys USING (survey_id) WHERE name = $1::text""",
        survey,
    )
    return {row["path"]: row for row in rows}


def add_warning(db: WireDatabase, survey: str, path: str, text: str) -> None:
    """To the remarks of a stored file, once."""
    db.rows(
        """UPDATE silva.files SET remarks = concat_ws(E'\\n', 'warning: ' || $3::text, remarks)
           WHERE survey_id = (SELECT survey_id FROM silva.surveys WHERE name = $1::text)
             AND path = $2::text AND strpos(coalesce(remarks, ''), $3::text) = 0""",
        survey,
        path,
        text,
    )


def standing_of(db: WireDatabase, survey: str, file: Delivered, options: LoadOptions) -> Standing:
    rows = db.rows(
        """SELECT file_id, path, sha256, options::text, states_crs, points FROM silva.files
           WHERE survey_id = (SELECT survey_id FROM silva.surveys WHERE name = $1::text)
             AND (path = $2::text OR sha256 = $3::text)""",
        survey,
        file.name,
        file.sha256,
    )
    outdated, held_as, points = [], None, None
    for row in rows:
        if row["path"] == file.name and (
            row["sha256"] != file.sha256
            or options.asks_for_more_than(json.loads(row["options"]), row["states_crs"])
        ):
            outdated.append(row["file_id"])
        else:
            held_as, points = row["path"], row["points"]
    return Standing(outdated, held_as, points)


def moves(db: WireDatabase, survey: str, delivery: Sequence[Delivered]) -> dict[str, str]:
    """Stored content that has left its path for another: by the new path, the old."""
    stored = db.rows(
        "SELECT path, sha256 FROM silva.files JOIN silva.surveys USING (survey_id) "
        "WHERE name = $1::text",
        survey,
    )
    content = {file.name: file.sha256 for file in delivery}
    first_with = {file.sha256: file.name for file in reversed(delivery)}
    archives = {
        ledger_name(file.path.archive) for file in delivery if isinstance(file.path, Member)
    }
    return {
        first_with[row["sha256"]]: row["path"]
        for row in stored
        if row["sha256"] in first_with and _has_left(row["path"], row["sha256"], content, archives)
    }


def _has_left(
    path: str, sha256: str, content: Mapping[str, str], archives: Collection[str]
) -> bool:
    """What lies in an archive or at an address that is not in this delivery is taken to be there."""
    if path in content:
        return content[path] not in (sha256, "")
    if any(path.startswith(f"{archive}/") for archive in archives):
        return True
    try:
        in_archive = any(map(Path.is_file, Path(path).parents))
        return not (is_address(path) or in_archive or Path(path).exists())
    except OSError:
        return False


def follow_move(db: WireDatabase, survey: str, file: Delivered, old_path: str) -> None:
    with db.transaction():
        db.rows(
            """UPDATE silva.files SET path = $3::text WHERE sha256 = $2::text
               AND survey_id = (SELECT survey_id FROM silva.surveys WHERE name = $1::text)""",
            survey,
            file.sha256,
            file.name,
        )
        db.rows(
            "DELETE FROM silva.loads WHERE (survey, path, sha256) = ($1::text, $2::text, $3::text)",
            survey,
            old_path,
            file.sha256,
        )
        record(db, survey, Outcome(file.name, "unchanged"), file)


def record(db: WireDatabase, survey: str, outcome: Outcome, file: Delivered | None = None) -> None:
    """The remarks on stored points are kept with them, in `silva.files`."""
    is_stored = outcome.status in ("loaded", "replaced", "unchanged")
    db.rows(
        """INSERT INTO silva.loads AS old (survey, path, status, message, stamp, sha256)
           VALUES ($1::text, $2::text, $3::text, $4::text, $5::text, $6::text)
           ON CONFLICT (survey, path) DO UPDATE
           SET (status, message, stamp, sha256, recorded_at) =
               (excluded.status, excluded.message, excluded.stamp, excluded.sha256, DEFAULT)
           WHERE $7::bool
              OR (old.status, old.stamp) IS DISTINCT FROM (excluded.status, excluded.stamp)""",
        survey,
        outcome.file,
        "loaded" if is_stored else outcome.status,
        None if is_stored else storable(outcome.message),
        file and file.stamp,
        file and file.sha256,
        outcome.status != "unchanged",
    )
