"""A tree's default green volume, where it is measured as the tree is found."""

import sqlalchemy as sa
from alembic import op

revision = "0025"
down_revision = "0024"


def upgrade() -> None:
    for name, comment in (
        ("solid_m3", "Its default green volume, if measured as it was found."),
        ("solid_points_m2", "The density of the points of that volume."),
    ):
        op.add_column(
            "detected_trees", sa.Column(name, sa.Double(), comment=comment), schema="silva"
        )
