"""Surveys, the files they came from, their points and where they have data."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    Table,
    Text,
    func,
)
from sqlalchemy.dialects.postgresql import JSONB

from silvadb.schema.tables.base import PcPatch, metadata, survey_geometry


def survey_column(primary_key: bool = False) -> Column[int]:
    return Column(
        "survey_id",
        Integer,
        ForeignKey("silva.surveys.survey_id", ondelete="CASCADE"),
        primary_key=primary_key,
        nullable=False,
        comment="The survey.",
    )


surveys = Table(
    "surveys",
    metadata,
    Column("survey_id", Integer, Identity(), primary_key=True, comment="The survey's number."),
    Column("name", Text, nullable=False, unique=True, comment="The name that functions take."),
    Column("srid", Integer, nullable=False, comment="Its CRS, in metres; 0 if local."),
    Column("acquired_on", Date, comment="When it was flown, if known."),
    Column(
        "z_is_height",
        Boolean,
        nullable=False,
        server_default="false",
        comment="Whether its files came with heights above ground in place of elevations.",
    ),
    Column(
        "points",
        BigInteger,
        nullable=False,
        server_default="0",
        comment="How many points it holds, noise and withheld points included.",
    ),
    comment="One row per LiDAR survey.",
)

files = Table(
    "files",
    metadata,
    Column("file_id", Integer, Identity(), primary_key=True, comment="The file's number."),
    survey_column(),
    Column("path", Text, nullable=False, comment="Where it was read from."),
    Column("sha256", Text, nullable=False, comment="The SHA-256 of its content."),
    Column("kind", Text, nullable=False, comment="Its format."),
    Column("points", BigInteger, nullable=False, comment="How many points it held."),
    Column("source_crs", Text, nullable=False, comment="The CRS that it came in."),
    Column("states_crs", Boolean, nullable=False, comment="Whether the file itself said so."),
    Column("options", JSONB, nullable=False, comment="The options that it was loaded with."),
    Column(
        "ground",
        Text,
        nullable=False,
        comment="keep: as delivered. auto: classified, since it had none. fill: classified in its gaps. "
        "classify: all redone. dtm: heights come from a terrain model.",
    ),
    Column("marks_noise", Boolean, nullable=False, comment="Whether isolated points are marked."),
    Column("envelope", survey_geometry(), nullable=False, comment="The box around its points."),
    Column("z_min_m", Double, nullable=False, comment="Its lowest Z."),
    Column("first_gps_time", Double, nullable=False, comment="Its earliest GPS time, or 0."),
    Column("last_gps_time", Double, nullable=False, comment="Its latest GPS time, or 0."),
    Column("remarks", Text, comment="The notes and warnings of its load, one to a line."),
    Column("vertical_datum", Text, comment="The vertical datum that it states, if any."),
    Index("files_path", "survey_id", "path"),
    Index("files_sha256", "survey_id", "sha256"),
    comment="One row per file whose points a survey holds.",
)

loads = Table(
    "loads",
    metadata,
    Column("survey", Text, primary_key=True, comment="The survey's name."),
    Column("path", Text, primary_key=True, comment="Where the file was found."),
    Column(
        "status",
        Text,
        nullable=False,
        comment="loaded; duplicate of another file; skipped as empty; waiting to be whole; failed.",
    ),
    Column("message", Text, comment="Why it was not loaded."),
    Column("stamp", Text, comment="Its size and times when it was hashed."),
    Column("sha256", Text, comment="The SHA-256 of its content."),
    Column(
        "recorded_at",
        DateTime(timezone=True),
        nullable=False,
        server_default=func.clock_timestamp(),
        comment="When it was last loaded or tried.",
    ),
    comment="The ledger: one row per path offered to a survey, which need not exist yet.",
)

patches = Table(
    "patches",
    metadata,
    Column("survey_id", Integer, primary_key=True, autoincrement=False, comment="The survey."),
    Column("patch_id", BigInteger, Identity(), primary_key=True, comment="The patch's number."),
    Column("file_id", Integer, nullable=False, comment="The file that its points came from."),
    Column("points", Integer, nullable=False, comment="How many points it holds."),
    Column("envelope", survey_geometry(), nullable=False, comment="The box around its points."),
    Column("pa", PcPatch, nullable=False, comment="The points."),
    Index("patches_envelope", "envelope", postgresql_using="gist"),
    Index("patches_file", "file_id"),
    comment="The points of every survey as pgPointCloud patches, in one partition per survey.",
    postgresql_partition_by="LIST (survey_id)",
)

shadowed_patches = Table(
    "shadowed_patches",
    metadata,
    survey_column(primary_key=True),
    Column("patch_id", BigInteger, Identity(), primary_key=True, comment="The patch's number."),
    Column("file_id", Integer, nullable=False, comment="The file that its points came from."),
    Column("points", Integer, nullable=False, comment="How many points it holds."),
    Column("envelope", survey_geometry(), nullable=False, comment="The box around its points."),
    Column("pa", PcPatch, nullable=False, comment="The points."),
    Index("shadowed_patches_envelope", "envelope", postgresql_using="gist"),
    Index("shadowed_patches_file", "file_id"),
    comment="Copies of points that count through another file. They come back if that file goes.",
)

block_locks = Table(
    "block_locks",
    metadata,
    Column("survey_id", Integer, primary_key=True, autoincrement=False, comment="The survey."),
    Column("block_x", Integer, primary_key=True, comment="The block's column."),
    Column("block_y", Integer, primary_key=True, comment="The block's row."),
    comment="Always reads as empty: a load holds a row, uncommitted, for each block it may change.",
)

footprints = Table(
    "footprints",
    metadata,
    survey_column(primary_key=True),
    Column("block_x", Integer, primary_key=True, comment="The block's column."),
    Column("block_y", Integer, primary_key=True, comment="The block's row."),
    Column("geom", survey_geometry(), nullable=False, comment="The part of it that has data."),
    Column(
        "points_without_height",
        BigInteger,
        nullable=False,
        server_default="0",
        comment="Points with no ground within 60 m, which methods that need heights leave out.",
    ),
    Index("footprints_geom", "geom", postgresql_using="gist"),
    comment="Where a survey has data, in square blocks that do not overlap.",
)
