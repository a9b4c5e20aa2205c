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
    sa.Column("blocked", sa.Boolean, nullable=False, server_default=sa.false()),
    # Null, or what has become of a deleted person: see `people.Remains`.
    sa.Column("remains", Key),
    # See `people.StoppedBy`.
    sa.Column("stopped_by", Key),
    # A visitor's `valid_until`.
    sa.Column("visit_ends", sa.Double),
    # See `gateway.model.accounts.Claimed`.
    sa.Column("claimed", sa.Text),
)
_partial_index("people_visiting", people, "visit_ends", where="visit_ends IS NOT NULL")
_partial_index("people_deleted", people, "updated_at", where="remains IS NOT NULL")

# `previous` is the same person's preceding term, which lets a prefix search return each person once.
terms = sa.Table(
    "terms",
    metadata,
    sa.Column("term", Key, primary_key=True),
    sa.Column("person_id", Key, primary_key=True),
    sa.Column("previous", Key, nullable=False),
    sqlite_with_rowid=False,
)

# Each card, plate and PIN digest. One that is no longer `held` has an empty `person_id`, and a row in `revocations`.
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

revocations = sa.Table(
    "revocations",
    metadata,
    sa.Column("key", Key, primary_key=True),
    # Rises with each commit that revokes. A target's standing says up to which serial it has been asked.
    sa.Column("serial", sa.BigInteger, nullable=False, index=True),
    sa.Column("revoked_at", sa.Double, nullable=False),
    sa.Column("last_holder", Key),
    # A target can be asked only about the PIN itself, not about its digest.
    sa.Column("sealed_pin", sa.LargeBinary),
    sa.Column("reason", sa.Text),
    # When a caller last revoked it by name, and so asked for proof.
    sa.Column("named_at", sa.Double),
    sa.Column("remove_foreign", sa.Boolean, nullable=False),
    # The verdict that the event log has for it, while that is not `dead`.
    sa.Column("followed_as", Key),
    sqlite_with_rowid=False,
)
_partial_index("revocations_by_holder", revocations, "last_holder", where="last_holder IS NOT NULL")
_partial_index("revocations_named", revocations, "named_at", where="named_at IS NOT NULL")
_partial_index("revocations_followed", revocations, "key", where="followed_as IS NOT NULL")

# Credentials whose holder was stopped, or that a caller wants looked for again. They share the revocations' serials.
questions = sa.Table(
    "questions",
    metadata,
    sa.Column("key", Key, primary_key=True),
    sa.Column("serial", sa.BigInteger, nullable=False, index=True),
    # See `Stored.shut_until`.
    sa.Column("shut_until", sa.Double, nullable=False),
    sqlite_with_rowid=False,
)

# What the gateway once gave a person on a target, and took away. It is kept for good, under the person's tag:
# an old backup can bring it back, and only this tells it from something that an administrator added.
withdrawals = sa.Table(
    "withdrawals",
    metadata,
    sa.Column("target", Key, primary_key=True),
    sa.Column("tag", Key, primary_key=True),
    sa.Column("kind", Key, primary_key=True),
    sa.Column("key", Key, primary_key=True),
    sa.Column("remote_id", Key),
    # The person, until the target has confirmed.
    sa.Column("pending_for", Key),
    sa.Column("confirmed_at", sa.Double),
    sqlite_with_rowid=False,
)
# Unless it has every column, SQLite prefers the primary key, and walks all that a target ever lost.
_partial_index(
    "withdrawals_of_credentials", withdrawals,
    "key", "target", "kind", "remote_id", "pending_for", "confirmed_at", where="kind = 'credential'",
)  # fmt: skip

# A credential that the gateway knows, found in working order in a record that is not its holder's.
sightings = sa.Table(
    "sightings",
    metadata,
    sa.Column("key", Key, primary_key=True),
    sa.Column("target", Key, primary_key=True, index=True),
    sa.Column("remote_id", Key, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("person_id", Key),
    # The record was ours and has come back, so the gateway takes the credential off it.
    sa.Column("revived", sa.Boolean, nullable=False),
    sa.Column("seen_at", sa.Double, nullable=False),
    sqlite_with_rowid=False,
)

# See `gateway.model.doubt.LateWrite`.
late_writes = sa.Table(
    "late_writes",
    metadata,
    sa.Column("target", Key, primary_key=True),
    sa.Column("person_id", Key, primary_key=True),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("since", sa.Double, nullable=False),
    sa.Column("holds_until", sa.Double, nullable=False),
    sa.Column("look_at", sa.Double, nullable=False),
    sa.Column("sent", sa.Text),
    sqlite_with_rowid=False,
)

# Records with our mark that belong to nobody, and are to be removed.
strays = sa.Table(
    "strays",
    metadata,
    sa.Column("target", Key, primary_key=True),
    sa.Column("remote_id", Key, primary_key=True),
    sa.Column("tag", Key),
    sa.Column("since", sa.Double, nullable=False),
    sa.Column("due_at", sa.Double, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sqlite_with_rowid=False,
)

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

# People whose last write was answered as pending.
awaited = sa.Table(
    "awaited",
    metadata,
    sa.Column("person_id", Key, primary_key=True),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("request_id", sa.Text, nullable=False),
    sqlite_with_rowid=False,
)

# An identity provider's users. `name_key` is the user name without case.
accounts = sa.Table(
    "accounts",
    metadata,
    sa.Column("id", Key, primary_key=True),
    sa.Column("person_id", Key, nullable=False, index=True, unique=True),
    sa.Column("name_key", Key, nullable=False, index=True, unique=True),
    sa.Column("document", sa.Text, nullable=False),
)

# Their addresses and external ids.
account_terms = sa.Table(
    "account_terms",
    metadata,
    sa.Column("term", Key, primary_key=True),
    sa.Column("account_id", Key, primary_key=True),
    sqlite_with_rowid=False,
)

# Keyed digests of the ids and addresses of people whom a provider has deactivated. See `store/leavers.py`.
leavers = sa.Table("leavers", metadata, sa.Column("mark", Key, primary_key=True), sqlite_with_rowid=False)

# The groups whose names and members are the provider's.
provided_groups = sa.Table(
    "provided_groups",
    metadata,
    sa.Column("id", Key, primary_key=True),
    sa.Column("name_key", Key, nullable=False, index=True, unique=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("external_id", Key, index=True),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("updated_at", sa.Double, nullable=False),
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
    sa.Column("review_at", sa.Double),
    sa.Column("alone", sa.Boolean, nullable=False, server_default=sa.false()),
    # By target first, so that a batch lies on a few pages however many targets there are.
    sa.PrimaryKeyConstraint("target", "person_id"),
    sqlite_with_rowid=False,
)
_partial_index("deliveries_due", deliveries, "target", "due_at", "person_id", where="due_at IS NOT NULL")
_partial_index("deliveries_revoking", deliveries, "target", "revoked_at", "person_id", where="revoked_at IS NOT NULL")
_partial_index("deliveries_failed", deliveries, "target", "person_id", where="status = 'failed'")
_partial_index("deliveries_to_review", deliveries, "review_at", where="review_at IS NOT NULL")
# Without the flag among its columns, SQLite prefers the primary key.
_partial_index("deliveries_alone", deliveries, "target", "alone", where="alone")

# Whose record an id has been, on any target. An index on `deliveries` would write a page at random for each delivery,
# whereas this has one row for a whole fleet that gives a person the same id.
links = sa.Table(
    "links",
    metadata,
    sa.Column("remote_id", Key, primary_key=True),
    sa.Column("person_id", Key, primary_key=True, index=True),
    # In the key only so that two targets which note the same link do not wait for each other.
    sa.Column("noted_by", Key, primary_key=True),
    sqlite_with_rowid=False,
)

# Kept up with every change to `deliveries`, so that a scrape costs the same at any size.
tallies = sa.Table(
    "tallies",
    metadata,
    sa.Column("target", Key, primary_key=True),
    sa.Column("status", Key, primary_key=True),
    # A count is the sum of two rows, so that a target's own jobs and the callers' do not wait for each other.
    sa.Column("under_write_lock", sa.Boolean, primary_key=True),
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
