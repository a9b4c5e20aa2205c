"""Who has switched a person off, and who is a visitor."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

Key = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column("people", sa.Column("stopped_by", Key))
    op.add_column("people", sa.Column("visit_ends", sa.Double))
    visiting = sa.text("visit_ends IS NOT NULL")
    op.create_index("people_visiting", "people", ["visit_ends"], sqlite_where=visiting, postgresql_where=visiting)
