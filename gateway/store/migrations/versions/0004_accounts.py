"""An identity provider's users and groups, and the writes whose arrival is to be logged."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

Key = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column("people", sa.Column("claimed", sa.Text))
    op.create_table(
        "accounts",
        sa.Column("id", Key, primary_key=True),
        sa.Column("person_id", Key, nullable=False, index=True, unique=True),
        sa.Column("name_key", Key, nullable=False, index=True, unique=True),
        sa.Column("document", sa.Text, nullable=False),
    )
    op.create_table(
        "account_terms",
        sa.Column("term", Key, primary_key=True),
        sa.Column("account_id", Key, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_table("leavers", sa.Column("mark", Key, primary_key=True), sqlite_with_rowid=False)
    op.create_table(
        "provided_groups",
        sa.Column("id", Key, primary_key=True),
        sa.Column("name_key", Key, nullable=False, index=True, unique=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("external_id", Key, index=True),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("updated_at", sa.Double, nullable=False),
    )
    op.create_table(
        "awaited",
        sa.Column("person_id", Key, primary_key=True),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("request_id", sa.Text, nullable=False),
        sqlite_with_rowid=False,
    )
