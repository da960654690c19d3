"""Change between two surveys. Its run belongs to the later one."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Index,
    LargeBinary,
    Table,
    Text,
)

from silvadb.schema.tables.base import (
    cell_columns,
    figure,
    id_column,
    metadata,
    run_column,
    survey_geometry,
)
from silvadb.schema.tables.maps import notes_column


def _count(name: str, comment: str) -> Column[Any]:
    return Column(name, BigInteger, comment=comment)


change_stands = Table(
    "change_stands",
    metadata,
    run_column(),
    Column("stand_id", Text, primary_key=True, comment="The stand; `all` if there are none."),
    id_column(),
    figure("area_ha", "Its ground that both surveys cover. Every figure is of that.", False),
    figure("stand_area_ha", "Its whole area; for `all`, what either survey covers.", False),
    figure("canopy_height_change_m", "The mean of its cells' change in canopy height."),
    figure("gap_ha", "Its area in new gaps."),
    figure("harvested_ha", "Its area in harvested areas."),
    _count("trees_grown", "Its trees that are found at both dates, and are clearly higher."),
    _count("trees_standing", "Those found at both dates, whose growth the scans cannot show."),
    _count("trees_gone", "Its detected trees that are gone."),
    _count("trees_new", "Its detected trees that are new."),
    _count("trees_unmatched", "Its tops that one date alone shows, with no proof of change."),
    figure("tree_growth_m", "The mean height change of its grown and standing trees."),
    Column("geom", survey_geometry(), comment="The ground of area_ha, in the surveys' CRS."),
    Column("wgs84", survey_geometry(), comment="That in WGS 84; NULL in local coordinates."),
    Index("change_stands_geom", "geom", postgresql_using="gist"),
    comment="Each stand in each comparison of two surveys.",
)

change_estimates = Table(
    "change_estimates",
    metadata,
    run_column(),
    Column("stand_id", Text, primary_key=True, comment="The stand; `all` if there are none."),
    Column("target", Text, primary_key=True, comment="What is estimated, such as agb_mg_ha."),
    figure("earlier_mean", "The target at the earlier date, as it was compared."),
    figure("later_mean", "The target at the later date, as it was compared."),
    figure("change", "later_mean - earlier_mean; where it is NULL, note says why."),
    figure("se", "Its standard error."),
    figure("lower", "Lower end of its 95% confidence interval."),
    figure("upper", "Upper end of that interval."),
    Column("estimator", Text, nullable=False, comment="same_model, separate_models or none."),
    Column("note", Text, comment="Why there is no figure, or what to know before using it."),
    notes_column(),
    comment="The change of each target in each stand.",
)

canopy_losses = Table(
    "canopy_losses",
    metadata,
    id_column(primary_key=True),
    run_column(primary_key=False),
    Column("kind", Text, nullable=False, comment="gap or harvest, by its area alone."),
    Column("stand_id", Text, comment="The stand that holds most of it; NULL outside every stand."),
    figure("area_m2", "Its area, with the open ground between the lost crowns.", False),
    figure("canopy_lost_m2", "The part of it that had canopy and lost it.", False),
    figure("earlier_height_m", "The mean canopy height of that part at the earlier date.", False),
    figure("later_height_m", "Its mean canopy height at the later date.", False),
    Column("geom", survey_geometry(), nullable=False, comment="Its outline, in the surveys' CRS."),
    Index("canopy_losses_run", "run_id"),
    Index("canopy_losses_stand", "stand_id", "run_id"),
    Index("canopy_losses_geom", "geom", postgresql_using="gist"),
    comment="Gaps and harvested areas that opened between two surveys.",
)

followed_trees = Table(
    "followed_trees",
    metadata,
    id_column(primary_key=True),
    run_column(primary_key=False),
    Column("stand_id", Text, comment="The stand that holds its top; NULL outside every stand."),
    Column(
        "status",
        Text,
        nullable=False,
        comment="grown, standing (no clear growth), gone, new or unmatched (no proof of change).",
    ),
    _count("earlier_tree_id", "Its tree_id in the earlier survey, if it was found there."),
    _count("later_tree_id", "Its tree_id in the later survey, if it was found there."),
    figure("earlier_height_m", "The height of its earlier top, over the common terrain."),
    figure("later_height_m", "The height of its later top, over the common terrain."),
    figure("growth_m", "Its change in height at equal pulse density, if found at both dates."),
    figure("shift_east_m", "How far east of its earlier top the later one lies."),
    figure("shift_north_m", "How far north of its earlier top the later one lies."),
    Column(
        "geom", survey_geometry(), nullable=False, comment="Its first top, in the surveys' CRS."
    ),
    Index("followed_trees_run", "run_id"),
    Index("followed_trees_stand", "stand_id", "run_id"),
    Index("followed_trees_geom", "geom", postgresql_using="gist"),
    comment="Trees matched across two surveys.",
)

change_parts = Table(
    "change_parts",
    metadata,
    run_column(primary_key=False),
    Column("stand_id", Text, comment="The stand that it is part of; NULL for a part of a loss."),
    _count("cells", "Its cells."),
    _count("measured_cells", "Those that the heights are summed over."),
    _count("earlier_mm", "The sum of their earlier heights."),
    _count("later_mm", "The sum of their later heights."),
    _count("evidence_thousandths", "The sum of their evidence of a fall."),
    Column("on_border", Boolean, comment="Whether it may go on in the next tile."),
    Column("geom", survey_geometry(), comment="A loss's outline, in cells of the global grid."),
    Index("change_parts_run", "run_id"),
    Index("change_parts_geom", "geom", postgresql_using="gist"),
    comment="What each tile adds to a stand or to a canopy loss, until the run finishes.",
)

change_cells = Table(
    "change_cells",
    metadata,
    run_column(),
    Column("target", Text, primary_key=True, comment="What is predicted."),
    Column("is_later", Boolean, primary_key=True, comment="Whether it is of the later date."),
    *cell_columns(),
    figure("value", "The prediction.", False),
    figure("sd", "Standard deviation of its error.", False),
    Column("extrapolated", Boolean, comment="Whether its predictors leave the training range."),
    Column("loadings", LargeBinary, comment="Its part in the parameter error: big-endian float4s."),
    comment="One model's predictions from two scans that were made alike, until the run finishes.",
)

change_totals = Table(
    "change_totals",
    metadata,
    run_column(primary_key=False),
    id_column(primary_key=True),
    Column("target", Text, nullable=False, comment="What is estimated, such as agb_mg_ha."),
    Column("group_by", Text, nullable=False, comment="A column of the stands, or `all`."),
    Column("group_value", Text, comment="Its value; NULL for the stands that have none."),
    figure("area_ha", "The common ground of its stands that have a figure.", False),
    figure("mean", "The change per hectare of area_ha: later less earlier.", False),
    figure("se", "Its standard error.", False),
    figure("lower", "Lower end of its 95% confidence interval.", False),
    figure("upper", "Upper end of that interval.", False),
    Column("estimator", Text, nullable=False, comment="same_model or separate_models."),
    Column("note", Text, comment="What to know before using the figure."),
    notes_column(),
    Index("change_totals_run", "run_id"),
    comment="The change of each target in the whole estate, and in each group of stands.",
)
