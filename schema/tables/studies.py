"""The scores of sweeps and decimation studies."""

from sqlalchemy import Boolean, Column, Double, Integer, Table, Text
from sqlalchemy.dialects.postgresql import JSONB

from silvadb.schema.tables.base import metadata, run_column

sweep_scores = Table(
    "sweep_scores",
    metadata,
    run_column(),
    Column("setting", Integer, primary_key=True, comment="The method's place in the list, from 1."),
    Column("subset", Text, primary_key=True, comment="all, or the class of plots that is scored."),
    Column("varied", Text, nullable=False, comment="What sets it apart from the other settings."),
    Column("method", JSONB, nullable=False, comment="The method, ready to pass to a function."),
    Column("scores", JSONB, nullable=False, comment="Every score, by name."),
    Column("is_best", Boolean, nullable=False, comment="Whether it is the best in its subset."),
    comment="How well each setting of a sweep did.",
)

thinning_scores = Table(
    "thinning_scores",
    metadata,
    run_column(),
    Column("setting", Integer, primary_key=True, comment="The method's place in the list, from 1."),
    Column(
        "level",
        Double,
        primary_key=True,
        comment="What the cloud was decimated to, in the method's unit. The highest is the whole.",
    ),
    Column("repeat", Integer, primary_key=True, comment="The random draw, from 1."),
    Column("scores", JSONB, nullable=False, comment="Every score, by name."),
    comment="How well each method did on each decimated copy of the cloud.",
)
