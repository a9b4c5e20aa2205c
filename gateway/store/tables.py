"""The schema as it is now. `migrations/` gets a store there, and a test holds the two together."""

import sqlalchemy as sa

metadata = sa.MetaData()

# Sorted by bytes on PostgreSQL too, which prefix search and cursors rely on.
Key = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def _partial_index(name: str, table: sa.Table, *columns: str, where: str, unique: bool = False) -> None:
    condition = sa.text(where)
    sa.Index(name, *(table.c[c] for c in columns), unique=unique, sqlite_where=condition, postgresql_where=condition)


# Small JSON facts by name: the wrapped data key, each target's health and cursors, work under way.
facts = sa.Table(
    "facts",
    metadata,
    sa.Column("name", Key, primary_key=True),
    sa.Column("value", sa.Text, nullable=False),
)

people = sa.Table(
    "people",
    metadata,
    sa.Column("id", Key, primary_key=True),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("document", sa.Text, nullable=False),
    sa.Column("sealed_pin", sa.LargeBinary),
    sa.Column("deleted", sa.Boolean, nullable=False),
    sa.Column("updated_at", sa.Double, nullable=False),
    sa.Column("terms", sa.Text, nullable=False),
)

# `previous` is the same person's preceding term, which lets a prefix search return each person once.
terms = sa.Table(
    "terms",
    metadata,
    sa.Column("term", Key, primary_key=True),
    sa.Column("person_id", Key, primary_key=True),
    sa.Column("previous", Key, nullable=False),
    sqlite_with_rowid=False,
)

# Each card, plate and PIN digest with its last holder. A row that is no longer `held` is a revoked credential.
credentials = sa.Table(
    "credentials",
    metadata,
    sa.Column("key", Key, primary_key=True),
    sa.Column("person_id", Key, nullable=False),
    sa.Column("held", sa.Boolean, nullable=False),
    sa.Column("ending", Key),
    sqlite_with_rowid=False,
)
_partial_index("credentials_by_ending", credentials, "ending", where="ending IS NOT NULL")

groups = sa.Table(
    "groups",
    metadata,
    sa.Column("id", Key, primary_key=True),
    sa.Column("document", sa.Text, nullable=False),
)

memberships = sa.Table(
    "memberships",
    metadata,
    sa.Column("group_id", Key, primary_key=True),
    sa.Column("person_id", Key, primary_key=True),
    sqlite_with_rowid=False,
)

deliveries = sa.Table(
    "deliveries",
    metadata,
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
    # By target first, so that a batch lies on a few pages however many targets there are.
    sa.PrimaryKeyConstraint("target", "person_id"),
    sqlite_with_rowid=False,
)
_partial_index("deliveries_due", deliveries, "target", "due_at", "person_id", where="due_at IS NOT NULL")
_partial_index("deliveries_revoking", deliveries, "target", "revoked_at", "person_id", where="revoked_at IS NOT NULL")
_partial_index("deliveries_linked", deliveries, "target", "remote_id", where="remote_id IS NOT NULL")
_partial_index("deliveries_failed", deliveries, "target", "person_id", where="status = 'failed'")

# Kept up with every change to `deliveries`, so that a scrape costs the same at any size.
tallies = sa.Table(
    "tallies",
    metadata,
    sa.Column("target", Key, primary_key=True),
    sa.Column("status", Key, primary_key=True),
    sa.Column("total", sa.BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# True of every delivery. Saying so lets a person's deliveries be found by the primary key, target by target.
ON_ANY_TARGET = deliveries.c.target.in_(sa.select(tallies.c.target).distinct().correlate(None))

events = sa.Table(
    "events",
    metadata,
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
    sqlite_autoincrement=True,  # An id is never used again, even after the log was emptied: readers hold cursors.
)
_partial_index("events_by_target", events, "target", "id", where="target IS NOT NULL")
_partial_index("events_by_door", events, "door", "id", where="door IS NOT NULL")
_partial_index("events_by_person", events, "person", "id", where="person IS NOT NULL")
_partial_index("events_once", events, "target", "key", where="key IS NOT NULL", unique=True)

replays = sa.Table(
    "replays",
    metadata,
    sa.Column("actor", Key, primary_key=True),
    sa.Column("key", Key, primary_key=True),
    sa.Column("request_digest", sa.Text, nullable=False),
    sa.Column("started_at", sa.Double, nullable=False, index=True),
    sa.Column("node", sa.Text, nullable=False),
    sa.Column("status", sa.Integer),
    sa.Column("sealed_body", sa.LargeBinary),
)
