"""Detected trees."""

from sqlalchemy import BigInteger, Column, Double, Index, Integer, Table, Text

from silvadb.schema.tables.base import id_column, metadata, run_column, survey_geometry

detected_trees = Table(
    "detected_trees",
    metadata,
    run_column(),
    Column(
        "tree_id",
        BigInteger,
        primary_key=True,
        comment="Unique in a survey. It encodes the top's place, so every run agrees on it.",
    ),
    id_column(),
    Column("lon", Double, comment="Its longitude in WGS 84; NULL in local coordinates."),
    Column("lat", Double, comment="Its latitude in WGS 84; NULL in local coordinates."),
    Column("height_m", Double, nullable=False, comment="Its height above ground."),
    Column("apex_z_m", Double, comment="The elevation of its top."),
    Column("crown_area_m2", Double, comment="The area of its crown's outline."),
    Column("crown_diameter_m", Double, comment="The diameter of a circle with that area."),
    Column("crown_base_m", Double, comment="The height of its crown's base above ground."),
    Column("points", Integer, comment="How many points belong to it."),
    Column("stand_id", Text, comment="The stand that holds its top; NULL outside every stand."),
    Column("geom", survey_geometry(), nullable=False, comment="Its top, in the survey's CRS."),
    Column("crown", survey_geometry(), comment="Its crown's outline; NULL if that has no area."),
    Column("probability", Double, comment="That it is a tree, if its method tells."),
    Column(
        "layer", Text, comment="understorey if under 2/3 of the canopy around it, else overstorey."
    ),
    Column("stem_dbh_cm", Double, comment="Its DBH, if measured from the stem's points."),
    Column("stem_dbh_rmse_cm", Double, comment="The scatter of those points about the circle."),
    Column("stem_dbh_quality", Double, comment="How well they fix that DBH, from 0 to 1."),
    Column("solid_m3", Double, comment="Its default green volume, if measured as it was found."),
    Column("solid_points_m2", Double, comment="The density of the points of that volume."),
    Index("detected_trees_id", "id"),
    Index("detected_trees_stand", "stand_id", "run_id"),
    Index("detected_trees_geom", "geom", postgresql_using="gist"),
    comment="One row per tree and run.",
)
