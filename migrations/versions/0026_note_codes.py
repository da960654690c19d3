"""Notes as codes with fields, and the error from a missing covariate apart from novelty."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0026"
down_revision = "0025"


def upgrade() -> None:
    comment = (
        "The parts of note, each with its code and fields; NULL if an earlier release wrote it."
    )
    for table in ("map_stands", "map_totals", "change_estimates", "change_totals"):
        op.add_column(
            table, sa.Column("notes", postgresql.JSONB(), comment=comment), schema="silva"
        )
    comment = "What a missing covariate may cost, as a share of the value."
    for table in ("map_cells", "map_cell_parts"):
        op.add_column(table, sa.Column("gap", sa.Double(), comment=comment), schema="silva")
