"""Field campaigns with their plots, trees and stands, and their allometry."""

from typing import Any

from sqlalchemy import (
    Boolean,
    CheckConstraint,
    Column,
    Date,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    Table,
    Text,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from silvadb.schema.tables.base import metadata, owner_column, survey_geometry


def _campaign() -> Column[int]:
    key = ForeignKey("silva.campaigns.campaign_id", ondelete="CASCADE")
    return Column("campaign_id", Integer, key, primary_key=True, comment="The campaign.")


def _attributes() -> Column[Any]:
    return _usually("attributes", JSONB, "'{}'", "The sheet's other columns, by name.")


def _usually(name: str, kind: Any, default: str, comment: str) -> Column[Any]:
    return Column(name, kind, nullable=False, server_default=text(default), comment=comment)


def _measures(table: str, names: str, sign: str = ">") -> list[CheckConstraint]:
    """PostgreSQL sorts NaN above infinity, so these refuse it too."""
    return [
        CheckConstraint(f"{name} {sign} 0 AND {name} < 'Infinity'", name=f"{table}_{name}")
        for name in names.split()
    ]


campaigns = Table(
    "campaigns",
    metadata,
    Column("campaign_id", Integer, Identity(), primary_key=True, comment="The campaign's number."),
    Column("name", Text, nullable=False, unique=True, comment="The name that functions take."),
    Column("allometry", Text, comment="The equations in silva.allometries for its trees' biomass."),
    _usually("carbon_fraction", Double, "0.47", "Carbon as a share of dry biomass."),
    Column("wood_density_g_cm3", Double, comment="For trees with none of their own or by taxon."),
    _usually(
        "empty_plots_are_zero", Boolean, "false", "Whether plots without trees were measured."
    ),
    Column("empty_plots", ARRAY(Text), comment="Plots that the tree sheet lists as treeless."),
    Column("volume_equation", Text, comment="By default the allometry's, or else form_factor."),
    Column("top_diameter_cm", Double, comment="Of merchantable wood; by default the taper's own."),
    Column("biome", Text, comment="For roots: tropical, temperate or boreal; else by latitude."),
    CheckConstraint("biome IN ('tropical', 'temperate', 'boreal')", name="biome_is_known"),
    CheckConstraint("carbon_fraction > 0 AND carbon_fraction < 1", name="carbon_is_a_fraction"),
    *_measures("campaigns", "wood_density_g_cm3 top_diameter_cm"),
    owner_column(),
    comment="One row per field campaign: a set of plots, trees and stands.",
)

plots = Table(
    "plots",
    metadata,
    _campaign(),
    Column("plot_id", Text, primary_key=True, comment="The plot's id, as in the sheet."),
    Column("geom", survey_geometry(), nullable=False, comment="A circle's centre, or a polygon."),
    Column("radius_m", Double, comment="A circle's radius; NULL for a polygon."),
    Column("area_m2", Double, nullable=False, comment="Its horizontal area."),
    Column("measured", Boolean, comment="Whether the sheet says that its trees were tallied."),
    Column("stems_ha", Double, comment="Stems per hectare, if the sheet gives them."),
    Column("basal_area_m2_ha", Double, comment="Basal area, if the sheet gives it."),
    Column("agb_mg_ha", Double, comment="Above-ground dry biomass, if the sheet gives it."),
    _attributes(),
    Column("visited_on", Date, comment="When it was measured; 1 July if only the year is known."),
    Column("visit", Text, comment="The visit that was chosen, if its sheet lists several."),
    Column("baf_m2_ha", Double, comment="The basal area factor of an angle count."),
    Column(
        "ring_dbh_cm", ARRAY(Double), comment="The least DBH of each concentric circle, rising."
    ),
    Column("ring_area_m2", ARRAY(Double), comment="Each one's area; NULL for an angle count."),
    _usually("radius_by_rule", Boolean, "false", "Whether the radius follows the counted trees."),
    *_measures("plots", "radius_m area_m2 baf_m2_ha"),
    *_measures("plots", "stems_ha basal_area_m2_ha agb_mg_ha", ">="),
    comment="Field plots as imported. silva.plot_values has their totals.",
)

field_trees = Table(
    "field_trees",
    metadata,
    _campaign(),
    Column("tree_no", Integer, primary_key=True, comment="Its number in the campaign, from 1."),
    Column("plot_id", Text, comment="Its plot. Without one, it counts in the plots around it."),
    Column("tree_id", Text, comment="Its id in the sheet, unique within its plot."),
    Column("geom", survey_geometry(), comment="Its stem or apex, if mapped."),
    Column("crown", survey_geometry(), comment="Its crown's outline, if mapped."),
    Column("apex_z_m", Double, comment="The elevation of its apex."),
    Column("species", Text, comment="Its species or genus."),
    _usually("alive", Boolean, "true", "Only living trees count in a plot's totals."),
    Column("dbh_cm", Double, comment="Its diameter at breast height."),
    Column("height_m", Double, comment="Its height."),
    _usually("height_filled", Boolean, "false", "Whether the height is from the fitted curve."),
    Column("crown_diameter_m", Double, comment="Its crown's diameter."),
    Column("crown_length_m", Double, comment="Its crown's length, from base to top."),
    Column("agb_kg", Double, comment="Its above-ground dry biomass, if the sheet gives it."),
    Column("wood_density_g_cm3", Double, comment="Its wood's basic density, if given."),
    _usually("tally", Integer, "1", "How many like trees the row counts."),
    Column("stems_ha", Double, comment="Its own expansion factor, as in a nested plot."),
    _attributes(),
    Column("visited_on", Date, comment="When it was measured; 1 July if only the year is known."),
    Column("baf_m2_ha", Double, comment="The basal area factor that it was counted with."),
    Column("east_m", Double, comment="How far east of its plot's centre, if placed from there."),
    Column("north_m", Double, comment="How far north of its plot's centre, if placed from there."),
    *_measures("field_trees", "dbh_cm height_m crown_diameter_m crown_length_m agb_kg"),
    *_measures("field_trees", "wood_density_g_cm3 stems_ha baf_m2_ha"),
    CheckConstraint("tally > 0", name="field_trees_tally"),
    comment="Field trees as imported. silva.campaign_trees adds their biomass.",
)

stands = Table(
    "stands",
    metadata,
    _campaign(),
    Column("stand_id", Text, primary_key=True, comment="The stand's id, as in the map."),
    Column("geom", survey_geometry(), nullable=False, comment="Its multipolygon."),
    _attributes(),
    comment="Stands as imported. Those of one campaign do not overlap.",
)

imports = Table(
    "imports",
    metadata,
    _campaign(),
    Column("sheets", ARRAY(Text), primary_key=True, comment="Which of plots, trees and stands."),
    Column(
        "digest", Text, nullable=False, comment="Of them, their options and the campaign after."
    ),
    Column("survey", Text, comment="The state of the survey that they were checked against."),
    Column("notes", ARRAY(Text), nullable=False, comment="What it said that it understood."),
    Column("warnings", ARRAY(Text), nullable=False, comment="What it warned of."),
    comment="The last imports into each campaign. Repeating one says the same, and does nothing.",
)

import_warnings = Table(
    "import_warnings",
    metadata,
    _campaign(),
    Column("sheet", Text, primary_key=True, comment="plots, trees, stands, or all of them."),
    Column("warning_no", Integer, primary_key=True, comment="Its place in the import's output."),
    Column("message", Text, nullable=False, comment="The warning, as it was printed."),
    comment="The warnings of the imports that gave each campaign its present data.",
)

taxa = Table(
    "taxa",
    metadata,
    Column("taxon", Text, primary_key=True, comment="A genus, species or code, in lower case."),
    Column("same_as", Text, comment="The Latin name that a code or a common name stands for."),
    Column("clade", Text, comment="angiosperm or gymnosperm."),
    Column("species_group", Text, comment="Its group in Jenkins et al. 2003."),
    Column("wood_density_g_cm3", Double, comment="Its wood's basic density. It wins over FIA's."),
    CheckConstraint("taxon = lower(btrim(taxon))", name="taxon_is_in_lower_case"),
    CheckConstraint("clade IN ('angiosperm', 'gymnosperm')", name="clade_is_known"),
    *_measures("taxa", "wood_density_g_cm3"),
    comment="What is known of each genus and species. A species takes the rest from its genus.",
)

fia_species = Table(
    "fia_species",
    metadata,
    Column("taxon", Text, primary_key=True, comment="A species, genus or group, in lower case."),
    Column("clade", Text, comment="angiosperm or gymnosperm."),
    Column("species_group", Text, comment="Its group in Jenkins et al. 2003."),
    Column("wood_density_g_cm3", Double, comment="Its wood's basic density; of a genus, the mean."),
    Column("density_is_assumed", Boolean, comment="Whether that is a stand-in, only for NSVB."),
    comment="From the species table of the US Forest Service's FIA program. silva.taxa wins.",
)

allometries = Table(
    "allometries",
    metadata,
    Column("name", Text, primary_key=True, comment="The name that --allometry takes."),
    Column(
        "applies_to",
        Text,
        primary_key=True,
        server_default="all",
        comment="A species, genus, species group or clade, or all. The narrowest is used.",
    ),
    Column(
        "quantity",
        Text,
        primary_key=True,
        server_default="agb_kg",
        comment="What it estimates: agb_kg, volume_m3, merchantable_m3 (a taper) or dbh_cm.",
    ),
    Column("form", Text, nullable=False, comment="One of silva.allometry_forms."),
    Column("coefficients", ARRAY(Double), nullable=False, comment="The form's a, b, c and so on."),
    _usually("correction", Double, "1", "A factor on the result, as for a fit made on logarithms."),
    _usually("dbh_unit", Text, "'cm'", "The unit it takes or gives DBH in: cm, mm, m or in."),
    _usually("length_unit", Text, "'m'", "The unit it takes heights and crowns in: m or ft."),
    _usually("mass_unit", Text, "'kg'", "The unit it gives biomass in: kg, g, Mg or lb."),
    Column("min_dbh_cm", Double, comment="The least DBH that it is valid for."),
    Column("max_dbh_cm", Double, comment="The greatest DBH that it is valid for."),
    Column("min_height_m", Double, comment="The least height that it is valid for."),
    Column("max_height_m", Double, comment="The greatest height that it is valid for."),
    Column("source", Text, nullable=False, comment="Where it was published."),
    _usually("volume_unit", Text, "'m3'", "The unit it gives volume in: m3, dm3 or ft3."),
    Column("region", Text, comment="One of silva.allometry_regions; NULL for anywhere."),
    Column("covariance", ARRAY(Double), comment="Of its coefficients, as a matrix, if published."),
    Index("allometries_by_taxon", "applies_to"),
    owner_column(),
    comment="Allometric equations, as coefficients for a fixed set of forms. Add your own.",
)
