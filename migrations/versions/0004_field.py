"""Field campaigns with their plots, trees and stands, and the allometry that weighs the trees."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

from silvadb.schema.tables.base import survey_geometry

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "allometries",
        sa.Column("name", sa.Text(), nullable=False, comment="The name that --allometry takes."),
        sa.Column(
            "applies_to",
            sa.Text(),
            server_default="all",
            nullable=False,
            comment="A species, genus, species group or clade, or all. The narrowest is used.",
        ),
        sa.Column(
            "quantity",
            sa.Text(),
            server_default="agb_kg",
            nullable=False,
            comment="What it estimates: agb_kg or dbh_cm.",
        ),
        sa.Column("form", sa.Text(), nullable=False, comment="One of silva.allometry_forms."),
        sa.Column(
            "coefficients",
            postgresql.ARRAY(sa.Double()),
            nullable=False,
            comment="The form's a, b, c and d.",
        ),
        sa.Column(
            "correction",
            sa.Double(),
            server_default=sa.text("1"),
            nullable=False,
            comment="A factor on the result, as for a fit made on logarithms.",
        ),
        sa.Column(
            "dbh_unit",
            sa.Text(),
            server_default=sa.text("'cm'"),
            nullable=False,
            comment="The unit it takes or gives DBH in: cm, mm, m or in.",
        ),
        sa.Column(
            "length_unit",
            sa.Text(),
            server_default=sa.text("'m'"),
            nullable=False,
            comment="The unit it takes heights and crowns in: m or ft.",
        ),
        sa.Column(
            "mass_unit",
            sa.Text(),
            server_default=sa.text("'kg'"),
            nullable=False,
            comment="The unit it gives biomass in: kg, g, Mg or lb.",
        ),
        sa.Column(
            "min_dbh_cm", sa.Double(), nullable=True, comment="The least DBH that it is valid for."
        ),
        sa.Column(
            "max_dbh_cm",
            sa.Double(),
            nullable=True,
            comment="The greatest DBH that it is valid for.",
        ),
        sa.Column(
            "min_height_m",
            sa.Double(),
            nullable=True,
            comment="The least height that it is valid for.",
        ),
        sa.Column(
            "max_height_m",
            sa.Double(),
            nullable=True,
            comment="The greatest height that it is valid for.",
        ),
        sa.Column("source", sa.Text(), nullable=False, comment="Where it was published."),
        sa.PrimaryKeyConstraint("name", "applies_to", "quantity"),
        schema="silva",
        comment="Allometric equations, as coefficients for a fixed set of forms. Add your own.",
    )
    op.create_table(
        "campaigns",
        sa.Column(
            "campaign_id",
            sa.Integer(),
            sa.Identity(always=False),
            nullable=False,
            comment="The campaign's number.",
        ),
        sa.Column("name", sa.Text(), nullable=False, comment="The name that functions take."),
        sa.Column(
            "allometry",
            sa.Text(),
            nullable=True,
            comment="The equations in silva.allometries that weigh its trees.",
        ),
        sa.Column(
            "carbon_fraction",
            sa.Double(),
            server_default=sa.text("0.47"),
            nullable=False,
            comment="Carbon as a share of dry biomass.",
        ),
        sa.Column(
            "wood_density_g_cm3",
            sa.Double(),
            nullable=True,
            comment="For trees with none of their own or by taxon.",
        ),
        sa.Column(
            "empty_plots_are_zero",
            sa.Boolean(),
            server_default=sa.text("false"),
            nullable=False,
            comment="Whether plots without trees were measured.",
        ),
        sa.CheckConstraint(
            "wood_density_g_cm3 > 0 AND wood_density_g_cm3 < 'Infinity'",
            name="campaigns_wood_density_g_cm3",
        ),
        sa.CheckConstraint(
            "carbon_fraction > 0 AND carbon_fraction < 1", name="carbon_is_a_fraction"
        ),
        sa.PrimaryKeyConstraint("campaign_id"),
        sa.UniqueConstraint("name"),
        schema="silva",
        comment="One row per field campaign: a set of plots, trees and stands.",
    )
    op.create_table(
        "taxa",
        sa.Column(
            "taxon", sa.Text(), nullable=False, comment="A genus, species or code, in lower case."
        ),
        sa.Column(
            "same_as",
            sa.Text(),
            nullable=True,
            comment="The Latin name that a code or a common name stands for.",
        ),
        sa.Column("clade", sa.Text(), nullable=True, comment="angiosperm or gymnosperm."),
        sa.Column(
            "species_group", sa.Text(), nullable=True, comment="Its group in Jenkins et al. 2003."
        ),
        sa.Column(
            "wood_density_g_cm3",
            sa.Double(),
            nullable=True,
            comment="Its wood's basic density. None is built in.",
        ),
        sa.CheckConstraint("clade IN ('angiosperm', 'gymnosperm')", name="clade_is_known"),
        sa.CheckConstraint(
            "wood_density_g_cm3 > 0 AND wood_density_g_cm3 < 'Infinity'",
            name="taxa_wood_density_g_cm3",
        ),
        sa.CheckConstraint("taxon = lower(btrim(taxon))", name="taxon_is_in_lower_case"),
        sa.PrimaryKeyConstraint("taxon"),
        schema="silva",
        comment="What is known of each genus and species. A species takes the rest from its genus.",
    )
    op.create_table(
        "field_trees",
        sa.Column("campaign_id", sa.Integer(), nullable=False, comment="The campaign."),
        sa.Column(
            "tree_no", sa.Integer(), nullable=False, comment="Its number in the campaign, from 1."
        ),
        sa.Column(
            "plot_id",
            sa.Text(),
            nullable=True,
            comment="Its plot. Without one, it counts in the plots around it.",
        ),
        sa.Column(
            "tree_id",
            sa.Text(),
            nullable=True,
            comment="Its id in the sheet, unique within its plot.",
        ),
        sa.Column("geom", survey_geometry(), nullable=True, comment="Its stem or apex, if mapped."),
        sa.Column(
            "crown", survey_geometry(), nullable=True, comment="Its crown's outline, if mapped."
        ),
        sa.Column("apex_z_m", sa.Double(), nullable=True, comment="The elevation of its apex."),
        sa.Column("species", sa.Text(), nullable=True, comment="Its species or genus."),
        sa.Column(
            "alive",
            sa.Boolean(),
            server_default=sa.text("true"),
            nullable=False,
            comment="Only living trees count in a plot's totals.",
        ),
        sa.Column("dbh_cm", sa.Double(), nullable=True, comment="Its diameter at breast height."),
        sa.Column("height_m", sa.Double(), nullable=True, comment="Its height."),
        sa.Column(
            "height_filled",
            sa.Boolean(),
            server_default=sa.text("false"),
            nullable=False,
            comment="Whether the height is from the fitted curve.",
        ),
        sa.Column("crown_diameter_m", sa.Double(), nullable=True, comment="Its crown's diameter."),
        sa.Column(
            "crown_length_m",
            sa.Double(),
            nullable=True,
            comment="Its crown's length, from base to top.",
        ),
        sa.Column(
            "agb_kg",
            sa.Double(),
            nullable=True,
            comment="Its above-ground dry biomass, if the sheet gives it.",
        ),
        sa.Column(
            "wood_density_g_cm3",
            sa.Double(),
            nullable=True,
            comment="Its wood's basic density, if given.",
        ),
        sa.Column(
            "tally",
            sa.Integer(),
            server_default=sa.text("1"),
            nullable=False,
            comment="How many like trees the row counts.",
        ),
        sa.Column(
            "stems_ha",
            sa.Double(),
            nullable=True,
            comment="Its own expansion factor, as in a nested plot.",
        ),
        sa.Column(
            "attributes",
            postgresql.JSONB(astext_type=sa.Text()),
            server_default=sa.text("'{}'"),
            nullable=False,
            comment="The sheet's other columns, by name.",
        ),
        sa.CheckConstraint("agb_kg > 0 AND agb_kg < 'Infinity'", name="field_trees_agb_kg"),
        sa.CheckConstraint(
            "crown_diameter_m > 0 AND crown_diameter_m < 'Infinity'",
            name="field_trees_crown_diameter_m",
        ),
        sa.CheckConstraint(
            "crown_length_m > 0 AND crown_length_m < 'Infinity'", name="field_trees_crown_length_m"
        ),
        sa.CheckConstraint("dbh_cm > 0 AND dbh_cm < 'Infinity'", name="field_trees_dbh_cm"),
        sa.CheckConstraint("height_m > 0 AND height_m < 'Infinity'", name="field_trees_height_m"),
        sa.CheckConstraint("stems_ha > 0 AND stems_ha < 'Infinity'", name="field_trees_stems_ha"),
        sa.CheckConstraint("tally > 0", name="field_trees_tally"),
        sa.CheckConstraint(
            "wood_density_g_cm3 > 0 AND wood_density_g_cm3 < 'Infinity'",
            name="field_trees_wood_density_g_cm3",
        ),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["silva.campaigns.campaign_id"], ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("campaign_id", "tree_no"),
        schema="silva",
        comment="Field trees as imported. silva.campaign_trees adds their biomass.",
    )
    op.create_table(
        "plots",
        sa.Column("campaign_id", sa.Integer(), nullable=False, comment="The campaign."),
        sa.Column("plot_id", sa.Text(), nullable=False, comment="The plot's id, as in the sheet."),
        sa.Column(
            "geom", survey_geometry(), nullable=False, comment="A circle's centre, or a polygon."
        ),
        sa.Column(
            "radius_m", sa.Double(), nullable=True, comment="A circle's radius; NULL for a polygon."
        ),
        sa.Column("area_m2", sa.Double(), nullable=False, comment="Its horizontal area."),
        sa.Column(
            "measured",
            sa.Boolean(),
            nullable=True,
            comment="Whether the sheet says that its trees were tallied.",
        ),
        sa.Column(
            "stems_ha",
            sa.Double(),
            nullable=True,
            comment="Stems per hectare, if the sheet gives them.",
        ),
        sa.Column(
            "basal_area_m2_ha",
            sa.Double(),
            nullable=True,
            comment="Basal area, if the sheet gives it.",
        ),
        sa.Column(
            "agb_mg_ha",
            sa.Double(),
            nullable=True,
            comment="Above-ground dry biomass, if the sheet gives it.",
        ),
        sa.Column(
            "attributes",
            postgresql.JSONB(astext_type=sa.Text()),
            server_default=sa.text("'{}'"),
            nullable=False,
            comment="The sheet's other columns, by name.",
        ),
        sa.CheckConstraint("agb_mg_ha >= 0 AND agb_mg_ha < 'Infinity'", name="plots_agb_mg_ha"),
        sa.CheckConstraint("area_m2 > 0 AND area_m2 < 'Infinity'", name="plots_area_m2"),
        sa.CheckConstraint(
            "basal_area_m2_ha >= 0 AND basal_area_m2_ha < 'Infinity'", name="plots_basal_area_m2_ha"
        ),
        sa.CheckConstraint("radius_m > 0 AND radius_m < 'Infinity'", name="plots_radius_m"),
        sa.CheckConstraint("stems_ha >= 0 AND stems_ha < 'Infinity'", name="plots_stems_ha"),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["silva.campaigns.campaign_id"], ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("campaign_id", "plot_id"),
        schema="silva",
        comment="Field plots as imported. silva.plot_values has their totals.",
    )
    op.create_table(
        "stands",
        sa.Column("campaign_id", sa.Integer(), nullable=False, comment="The campaign."),
        sa.Column("stand_id", sa.Text(), nullable=False, comment="The stand's id, as in the map."),
        sa.Column("geom", survey_geometry(), nullable=False, comment="Its multipolygon."),
        sa.Column(
            "attributes",
            postgresql.JSONB(astext_type=sa.Text()),
            server_default=sa.text("'{}'"),
            nullable=False,
            comment="The sheet's other columns, by name.",
        ),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["silva.campaigns.campaign_id"], ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("campaign_id", "stand_id"),
        schema="silva",
        comment="Stands as imported. Those of one campaign do not overlap.",
    )
