"""Loads a delivery: whatever in it is new or changed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from silvadb.analytics.kernel_cache import skip_compiler_for_cached_kernels
from silvadb.etl.points.class_rule import change_rule
from silvadb.etl.points.delivery import ledger
from silvadb.etl.points.delivery.files import Delivered
from silvadb.etl.points.delivery.plan import OUTSIDE, plan_of
from silvadb.etl.points.options import LoadOptions
from silvadb.etl.points.outcome import Finding, LoadReport, Outcome, Remarks, tell
from silvadb.etl.points.readers.pdal_process import pdal_python
from silvadb.etl.points.readers.pipeline import named_sources
from silvadb.etl.points.review.verdict import audit_survey, tell_verdict
from silvadb.etl.points.workers import Crash, OpenPool, Pool, Workers
from silvadb.etl.retry import retried
from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase

Progress = Callable[[int, int], None]
MAX_NAME_CHARACTERS = 200


def load_points(
    db: WireDatabase,
    points: Sequence[str | Path],
    survey: str,
    options: LoadOptions | None = None,
    *,
    jobs: int = 1,
    progress: Progress = lambda done, total: None,
    dry_run: bool = False,
    open_pool: OpenPool | None = None,
) -> LoadReport:
    """`points` are files, folders, patterns or addresses. `progress` is told the percentage done.

    Each file commits alone, on a connection of its own. A bad file does not stop the rest and
    raises nothing: look at the report, or call its `require_complete`. `open_pool` gives other
    workers than this machine's processes.
    """
    options = options or LoadOptions()
    stored: dict[str, Outcome] = {}

    def attempt() -> LoadReport:
        _check(db, survey, options)
        if options.classes and not dry_run and ledger.held_survey(db, survey):
            change_rule(db, survey, options.classes)
        with plan_of(db, points, survey, options, jobs=jobs, dry_run=dry_run) as plan:
            work = _work_through(db, survey, plan.due, options, jobs, progress, dry_run, open_pool)
            worked = []
            for outcome in work if plan.due else ():
                worked.append(outcome)
                if outcome.status in ("loaded", "replaced"):
                    stored[outcome.file] = outcome
            outcomes = [
                _as_stored(stored[each.file], each) if each.file in stored else each
                for each in plan.outcomes(worked)
            ]
        if outcomes and not dry_run and all(OUTSIDE in each.remarks.notes for each in outcomes):
            _refuse_an_area_off_the_survey(db, survey)
        verdict = []
        if not dry_run:
            tell(db, outcomes)
            verdict = _finish(db, survey, options, outcomes)
        total = db.value("SELECT points FROM silva.surveys WHERE name = $1::text", survey)
        return LoadReport(survey, outcomes, total or 0, verdict, options.strict)

    return retried(db, attempt)


def _as_stored(stored: Outcome, latest: Outcome) -> Outcome:
    """A file that was stored before the connection was lost is unchanged to the next attempt."""
    if latest.status != "unchanged":
        return latest
    warnings = dict.fromkeys(stored.remarks.warnings + latest.remarks.warnings)
    return replace(stored, remarks=Remarks(stored.remarks.notes, list(warnings)))


def _check(db: WireDatabase, survey: str, options: LoadOptions) -> None:
    """A slip in the command is no fault of any file."""
    if (
        not 0 < len(survey) <= MAX_NAME_CHARACTERS
        or survey != survey.strip()
        or not survey.isprintable()
    ):
        raise DataError(
            f"{survey[:80]!r} cannot name a survey",
            f"Give 1 to {MAX_NAME_CHARACTERS} printable characters, with no space at either end.",
        )
    if options.pipeline is not None:
        named_sources(options.pipeline)
        pdal_python()
    if options.dtm is not None:
        from silvadb.etl.points.intake.terrain_model import sheets_of

        sheets_of(options.dtm)
    if options.crs is not None or options.to_crs is not None:
        from silvadb.etl.points.intake.georeference import grid_of

        held = ledger.held_survey(db, survey)
        grid_of(db, held and held[0], options)


def _refuse_an_area_off_the_survey(db: WireDatabase, survey: str) -> None:
    if not db.value("SELECT points FROM silva.surveys WHERE name = $1::text", survey):
        raise DataError(
            "no file has a point inside --area",
            "Check the area's CRS. One that states none must be in the files' coordinates.",
        )


def _work_through(
    db: WireDatabase,
    survey: str,
    files: list[Delivered],
    options: LoadOptions,
    jobs: int,
    progress: Progress,
    dry_run: bool,
    open_pool: OpenPool | None,
) -> Iterator[Outcome]:
    # Imported here, so that a run with nothing to do loads no kernel.
    skip_compiler_for_cached_kernels()
    from silvadb.etl.points.audit import audit_file
    from silvadb.etl.points.delivery.order import load_order
    from silvadb.etl.points.load_file import load_file, read_ahead

    total, shares, done = sum(file.size for file in files), dict.fromkeys(files, 0.0), 0.0

    def advance(file: Delivered, share: float) -> None:
        nonlocal done
        done, shares[file] = done + (share - shares[file]) * file.size, share
        progress(round(100 * done / max(total, 1)), 100)

    def results(workers: Pool) -> Iterator[Outcome | Crash]:
        is_new = not dry_run and ledger.held_survey(db, survey) is None
        order = files[:is_new] + load_order(files[is_new:], jobs)
        if is_new and isinstance(workers, Workers):
            workers.prepare(order[1:jobs], read_ahead)
        # The first file by name that loads decides what the survey is.
        while files and not dry_run and ledger.held_survey(db, survey) is None:
            order.remove(files[0])
            yield from workers.run([files.pop(0)], 1, advance)
        yield from workers.run(order, jobs, advance)

    work = audit_file if dry_run else load_file
    with (open_pool or Workers)(db, work, survey, options) as workers:
        for result in results(workers):
            if isinstance(result, Crash):
                result = Outcome.failure(result.file.name, result.cause, result.hint)
                if not dry_run:
                    ledger.record(db, survey, result)
            yield result


def _finish(
    db: WireDatabase, survey: str, options: LoadOptions, outcomes: list[Outcome]
) -> list[Finding]:
    if options.date is not None:
        query = "UPDATE silva.surveys SET acquired_on = $2::date WHERE name = $1::text"
        db.rows(query, survey, options.date)
    if any(outcome.status in ("loaded", "replaced") for outcome in outcomes):
        db.rows("CALL silva._analyze_survey($1::text)", survey)
    if (held := ledger.held_survey(db, survey)) is None:
        return []
    verdict = audit_survey(db, held[0])
    tell_verdict(db, survey, verdict, told={o.file for o in outcomes if o.remarks.warnings})
    return verdict
