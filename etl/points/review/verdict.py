"""The audit of a whole survey, from the counts of its blocks."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from silvadb.etl.points.delivery import ledger
from silvadb.etl.points.outcome import Finding
from silvadb.etl.points.review.classes import class_findings, settle_foliage
from silvadb.etl.points.review.files import (
    Files,
    names,
    own_warnings,
    period,
    unlike_files,
    usual_density,
)
from silvadb.etl.points.review.words import area, named, share
from silvadb.schema.database import Gravity
from silvadb.schema.surveys import Survey
from silvadb.schema.wire import WireDatabase

# For each kind of doubt: the least area that is worth a warning, the warning, and the stands' note.
DOUBTS = {
    "ground_not_seen": (
        250,
        "the ground was probably not seen on {area} of {files}: what passes for it has no floor, "
        "like the low parts of a closed canopy, so heights are too low. Give a terrain model with "
        "--dtm",
        "the ground was probably not seen, so heights are too low",
    ),
    "ground_gap": (
        400,
        "there is a gap in the ground under {area} of canopy in {files}, 30 m across or more, so "
        "heights there rest on ground that is far off. Give a terrain model with --dtm, or try "
        "--ground classify",
        "part of it has no ground returns, so heights are uncertain",
    ),
    "ground_filled": (
        400,
        "there was a gap in the ground class on {area} of {files}, so the ground was classified "
        "there. --ground classify redoes all of it, and --ground keep leaves the gap",
        "the delivered ground had a gap, which was classified on loading",
    ),
    "superseded": (
        100,
        "two flights cover the same ground years apart, and only the later counts: {points} of "
        "{files} ({period}) are set aside on {area}. To compare the flights, load them as two "
        "surveys. --flights all merges them",
        "an earlier flight of it was set aside",
    ),
    "too_tall": (
        0,
        "heights are implausible on {area} of {files}: {points} are over 60 m. Check the unit of Z "
        "(--z-unit), the ground and any terrain model",
        "some heights are implausibly great",
    ),
    "underground": (
        0,
        "heights are implausible on {area} of {files}: {points} are over 2 m under the ground. "
        "Check any terrain model, or try --ground classify",
        "some points lie under the ground",
    ),
}
STORED = """SELECT kind, message, note, files FROM silva.findings
            WHERE survey_id = $1::int AND revision = silva._revision($2::text) ORDER BY finding"""


def audit_survey(db: WireDatabase, survey: Survey) -> list[Finding]:
    """Stores the verdict, unless the survey is as it was when it was last audited."""
    if stored := db.rows(STORED, survey.survey_id, survey.subject):
        return [Finding(**row) for row in stored]
    with ledger.locked(db, "survey", survey.name, shared=True), db.transaction():
        if not ledger.held_survey(db, survey.name):
            return []
        db.rows("SELECT pg_advisory_xact_lock(silva._load_lock('audit', $1::text))", survey.name)
        db.rows("SET LOCAL jit = off")
        settle_foliage(db, survey)
        # Read first: a load that commits during the audit then makes it out of date.
        revision = db.value("SELECT silva._revision($1::text)", survey.subject)
        findings = sorted(_findings(db, survey), key=lambda finding: finding.is_warning)
        _store(db, survey, findings, revision)
    return findings


def tell_verdict(
    db: WireDatabase, survey: str, findings: Sequence[Finding], told: Collection[str] = ()
) -> None:
    """`told` are the files whose own warnings have just been given."""
    warnings = [finding for finding in findings if finding.is_warning]
    facts = "".join(f"\n  {finding.message}" for finding in findings if not finding.is_warning)
    count = {0: "no warning", 1: "1 warning"}.get(len(warnings), f"{len(warnings)} warnings")
    db.notice(f"audit of survey {survey}: {count}{facts}")
    for finding in warnings:
        if finding.kind != "file" or not all(path in told for path in finding.files):
            db.warn(finding.message, Gravity.MAJOR)


def _findings(db: WireDatabase, survey: Survey) -> Iterator[Finding]:
    files = Files.of(db, survey)
    if not files.counted:
        yield Finding("density", "it has no points that count")
        return
    doubts = list(_doubts(db, survey, files))
    yield from _facts(files, has_gaps=any(f.kind.startswith("ground_") for f in doubts))
    yield from class_findings(db, survey)
    yield from doubts
    yield from unlike_files(files)
    yield from own_warnings(files)
    if redone := [
        file for file in files.counted if file.ground == "classify" and not file.asked_ground
    ]:
        yield files.warning(
            "ground_redone",
            redone,
            f"the ground class of {names(redone)} held crowns or roofs too, so the ground was "
            "classified again. --ground classify confirms that, and --ground keep undoes it",
            "the delivered ground class was wrong, and was replaced on loading",
        )
    rows = db.rows(
        """SELECT points_without_height AS points, ST_AsBinary(geom) AS wkb FROM silva.footprints
           WHERE survey_id = $1::int AND points_without_height > 0""",
        survey.survey_id,
    )
    if rows:
        yield Finding(
            "no_height",
            "points of the survey with no ground nearby, and so no height: "
            f"{sum(row['points'] for row in rows):,}. Metrics and canopy models leave them out. "
            "A neighbouring tile, --ground classify or a --dtm that covers them may give them one",
            "some points have no height, and went unused",
            places=[row["wkb"] for row in rows],
        )


def _facts(files: Files, has_gaps: bool) -> Iterator[Finding]:
    counted = files.counted
    current = [file for file in counted if not file.is_fringe]
    flown = f", flown {days}" if (days := period(current)) else ""
    low, high = (usual_density(counted, part) for part in (0.9, 0.1))
    density = f"{low:.3g} to {high:.3g}" if high > 1.5 * low else f"{usual_density(counted):.3g}"
    yield Finding("density", f"{density} pulses/m2{flown}")
    ground = share(sum(file.ground_points for file in counted), sum(f.points for f in counted))
    text = f"{ground} of the points are ground"
    if modelled := [file for file in counted if file.ground == "dtm"]:
        text += f", and the heights of {names(modelled)} are above a terrain model"
    elif not has_gaps:
        text += ", with no wide gap under canopy"
    yield Finding("ground", text)


def _doubts(db: WireDatabase, survey: Survey, files: Files) -> Iterator[Finding]:
    for kind, (least_m2, message, note) in DOUBTS.items():
        rows = db.rows(
            "SELECT * FROM silva._doubted_places($1::int, $2::text)", survey.survey_id, kind
        )
        if rows and (area_m2 := sum(row["area_m2"] for row in rows)) >= least_m2:
            paths = sorted({row["path"] for row in rows})
            text = message.format(
                area=area(area_m2),
                files=named(paths),
                points=f"{sum(row['amount'] for row in rows):,.0f} points",
                period=period([file for file in files.every if file.path in {*paths}]),
            )
            yield Finding(kind, text, note, paths, [row["wkb"] for row in rows])


def _store(db: WireDatabase, survey: Survey, findings: Sequence[Finding], revision: int) -> None:
    for table in ("findings", "finding_places"):
        db.rows(f"DELETE FROM silva.{table} WHERE survey_id = $1::int", survey.survey_id)
    for number, finding in enumerate(findings, 1):
        db.rows(
            """INSERT INTO silva.findings
                   (survey_id, finding, kind, is_warning, message, note, files, revision)
               VALUES ($1::int, $2::int, $3::text, $4::bool, $5::text, $6::text, $7::text[],
                       $8::bigint)""",
            survey.survey_id,
            number,
            finding.kind,
            finding.is_warning,
            finding.message,
            finding.note,
            list(finding.files),
            revision,
        )
        db.insert(
            "silva.finding_places",
            {
                "survey_id": ("int", survey.survey_id),
                "finding": ("int", number),
                "geom": (f"geometry({survey.srid})", list(finding.places)),
            },
        )
    # Or a stand that ends on a tile's edge would share its neighbour's doubts.
    db.rows(
        """UPDATE silva.finding_places SET geom = ST_Buffer(geom, -0.9, 'join=mitre')
           WHERE survey_id = $1::int AND ST_Area(geom) > 100""",
        survey.survey_id,
    )
