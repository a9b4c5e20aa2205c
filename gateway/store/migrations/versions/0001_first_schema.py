"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

Key = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def _partial_index(name: str, table: str, *columns: str, where: str, unique: bool = False) -> None:
    op.create_index(name, table, columns, unique=unique, sqlite_where=sa.text(where), postgresql_where=sa.text(where))


def upgrade() -> None:
    op.create_table(
        "facts",
        sa.Column("name", Key, primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
    )
    op.create_table(
        "people",
        sa.Column("id", Key, primary_key=True),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("document", sa.Text, nullable=False),
        sa.Column("sealed_pin", sa.LargeBinary),
        sa.Column("deleted", sa.Boolean, nullable=False),
        sa.Column("updated_at", sa.Double, nullable=False),
        sa.Column("terms", sa.Text, nullable=False),
    )
    op.create_table(
        "terms",
        sa.Column("term", Key, primary_key=True),
        sa.Column("person_id", Key, primary_key=True),
        sa.Column("previous", Key, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "credentials",
        sa.Column("key", Key, primary_key=True),
        sa.Column("person_id", Key, nullable=False),
        sa.Column("held", sa.Boolean, nullable=False),
        sa.Column("ending", Key),
        sqlite_with_rowid=False,
    )
    _partial_index("credentials_by_ending", "credentials", "ending", where="ending IS NOT NULL")
    op.create_table(
        "groups",
        sa.Column("id", Key, primary_key=True),
        sa.Column("document", sa.Text, nullable=False),
    )
    op.create_table(
        "memberships",
        sa.Column("group_id", Key, primary_key=True),
        sa.Column("person_id", Key, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "deliveries",
        sa.Column("person_id", Key),
        sa.Column("target", Key),
        sa.Column("status", Key, nullable=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("wanted", sa.Boolean, nullable=False),
        sa.Column("due_at", sa.Double),
        sa.Column("revoked_at", sa.Double),
        sa.Column("remote_id", Key),
        sa.Column("in_doubt", sa.Boolean, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("request_id", sa.Text),
        sa.Column("details", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("target", "person_id"),
        sqlite_with_rowid=False,
    )
    _partial_index("deliveries_due", "deliveries", "target", "due_at", "person_id", where="due_at IS NOT NULL")
    _partial_index(
        "deliveries_revoking", "deliveries", "target", "revoked_at", "person_id", where="revoked_at IS NOT NULL"
    )
    _partial_index("deliveries_linked", "deliveries", "target", "remote_id", where="remote_id IS NOT NULL")
    _partial_index("deliveries_failed", "deliveries", "target", "person_id", where="status = 'failed'")
    op.create_table(
        "tallies",
        sa.Column("target", Key, primary_key=True),
        sa.Column("status", Key, primary_key=True),
        sa.Column("total", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "events",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("time", sa.Double, nullable=False, index=True),
        sa.Column("type", Key, nullable=False),
        sa.Column("target", Key),
        sa.Column("door", Key),
        sa.Column("person", Key),
        sa.Column("actor", sa.Text),
        sa.Column("data", sa.Text, nullable=False),
        sa.Column("key", Key),
        sa.Column("logged_at", sa.Double, nullable=False),
        sa.Index("events_by_type", "type", "id"),
        sqlite_autoincrement=True,
    )
    _partial_index("events_by_target", "events", "target", "id", where="target IS NOT NULL")
    _partial_index("events_by_door", "events", "door", "id", where="door IS NOT NULL")
    _partial_index("events_by_person", "events", "person", "id", where="person IS NOT NULL")
    _partial_index("events_once", "events", "target", "key", where="key IS NOT NULL", unique=True)
    op.create_table(
        "replays",
        sa.Column("actor", Key, primary_key=True),
        sa.Column("key", Key, primary_key=True),
        sa.Column("request_digest", sa.Text, nullable=False),
        sa.Column("started_at", sa.Double, nullable=False, index=True),
        sa.Column("node", sa.Text, nullable=False),
        sa.Column("status", sa.Integer),
        sa.Column("sealed_body", sa.LargeBinary),
    )
