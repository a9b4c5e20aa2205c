"""Records are found through `links`, and tallies get a row for each kind of writer."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

Key = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "links",
        sa.Column("remote_id", Key, primary_key=True),
        sa.Column("person_id", Key, primary_key=True, index=True),
        sa.Column("noted_by", Key, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.execute(
        "INSERT INTO links SELECT remote_id, person_id, min(target) FROM deliveries WHERE remote_id IS NOT NULL "
        "GROUP BY remote_id, person_id"
    )
    op.drop_index("deliveries_linked", "deliveries")
    op.drop_table("tallies")
    op.create_table(
        "tallies",
        sa.Column("target", Key, primary_key=True),
        sa.Column("status", Key, primary_key=True),
        sa.Column("under_write_lock", sa.Boolean, primary_key=True),
        sa.Column("total", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.execute("INSERT INTO tallies SELECT target, status, true, count(*) FROM deliveries GROUP BY target, status")
