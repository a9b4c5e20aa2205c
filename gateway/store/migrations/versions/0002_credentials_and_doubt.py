"""Revocations, questions, withdrawals, sightings, late writes and strays get tables of their own."""

import hashlib
import json
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

Key = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_ROWS_AT_ONCE = 2000


def _partial_index(name: str, table: str, *columns: str, where: str) -> None:
    op.create_index(name, table, columns, sqlite_where=sa.text(where), postgresql_where=sa.text(where))


def upgrade() -> None:
    op.add_column("people", sa.Column("blocked", sa.Boolean, nullable=False, server_default=sa.false()))
    op.add_column("people", sa.Column("remains", Key))
    op.add_column("deliveries", sa.Column("review_at", sa.Double))
    op.add_column("deliveries", sa.Column("alone", sa.Boolean, nullable=False, server_default=sa.false()))
    _partial_index("people_deleted", "people", "updated_at", where="remains IS NOT NULL")
    _partial_index("deliveries_to_review", "deliveries", "review_at", where="review_at IS NOT NULL")
    _partial_index("deliveries_alone", "deliveries", "target", "alone", where="alone")
    _create_tables()
    op.execute("UPDATE people SET remains = 'details' WHERE deleted")
    _move_revocations()
    _move_strays()
    _move_withdrawals()
    _plan_reviews()
    _keep_caution()


def _create_tables() -> None:
    op.create_table(
        "revocations",
        sa.Column("key", Key, primary_key=True),
        sa.Column("serial", sa.BigInteger, nullable=False, index=True),
        sa.Column("revoked_at", sa.Double, nullable=False),
        sa.Column("last_holder", Key),
        sa.Column("sealed_pin", sa.LargeBinary),
        sa.Column("reason", sa.Text),
        sa.Column("named_at", sa.Double),
        sa.Column("remove_foreign", sa.Boolean, nullable=False),
        sa.Column("followed_as", Key),
        sqlite_with_rowid=False,
    )
    _partial_index("revocations_by_holder", "revocations", "last_holder", where="last_holder IS NOT NULL")
    _partial_index("revocations_named", "revocations", "named_at", where="named_at IS NOT NULL")
    _partial_index("revocations_followed", "revocations", "key", where="followed_as IS NOT NULL")
    op.create_table(
        "questions",
        sa.Column("key", Key, primary_key=True),
        sa.Column("serial", sa.BigInteger, nullable=False, index=True),
        sa.Column("shut_until", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "withdrawals",
        *(sa.Column(name, Key, primary_key=True) for name in ("target", "tag", "kind", "key")),
        sa.Column("remote_id", Key),
        sa.Column("pending_for", Key),
        sa.Column("confirmed_at", sa.Double),
        sqlite_with_rowid=False,
    )
    covered = "key", "target", "kind", "remote_id", "pending_for", "confirmed_at"
    _partial_index("withdrawals_of_credentials", "withdrawals", *covered, where="kind = 'credential'")
    op.create_table(
        "sightings",
        sa.Column("key", Key, primary_key=True),
        sa.Column("target", Key, primary_key=True, index=True),
        sa.Column("remote_id", Key, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("person_id", Key),
        sa.Column("revived", sa.Boolean, nullable=False),
        sa.Column("seen_at", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "late_writes",
        *(sa.Column(name, Key, primary_key=True) for name in ("target", "person_id")),
        sa.Column("revision", sa.BigInteger, nullable=False),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("since", "holds_until", "look_at")),
        sa.Column("sent", sa.Text),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "strays",
        *(sa.Column(name, Key, primary_key=True) for name in ("target", "remote_id")),
        sa.Column("tag", Key),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("since", "due_at")),
        sa.Column("attempts", sa.Integer, nullable=False),
        sqlite_with_rowid=False,
    )


def _run(statement: str, values: Any = None) -> sa.CursorResult[Any]:
    return op.get_bind().execute(sa.text(statement), values)


def _pages(query: str, *order: str) -> Iterator[list[Any]]:
    """`query` ends in a WHERE clause."""
    columns, after = ", ".join(order), dict.fromkeys(order, "")
    position = f"({columns}) > ({', '.join(f':{name}' for name in order)})"
    while rows := _run(f"{query} AND {position} ORDER BY {columns} LIMIT {_ROWS_AT_ONCE}", after).all():
        yield list(rows)
        after = {name: getattr(rows[-1], name) for name in order}


def _move_revocations() -> None:
    """When they were revoked was not kept, so that is now."""
    moved = _run(
        "INSERT INTO revocations (key, serial, revoked_at, last_holder, remove_foreign) "
        "SELECT key, 1, :now, person_id, false FROM credentials WHERE NOT held",
        {"now": time.time()},
    )
    if moved.rowcount:
        _run("UPDATE credentials SET person_id = '' WHERE NOT held")
        _run("INSERT INTO facts (name, value) VALUES ('last_revocation', '1')")


def _move_strays() -> None:
    stray = "deliveries.person_id LIKE '~%'"
    _run(
        "INSERT INTO strays (target, remote_id, since, due_at, attempts) SELECT target, substr(person_id, 2), "
        f"coalesce(revoked_at, :now), :now, 0 FROM deliveries WHERE {stray}",
        {"now": time.time()},
    )
    _run(
        "UPDATE tallies SET total = total - (SELECT count(*) FROM deliveries WHERE deliveries.target = tallies.target "
        f"AND deliveries.status = tallies.status AND {stray})"
    )
    _run(f"DELETE FROM deliveries WHERE {stray}")


def _move_withdrawals() -> None:
    site = json.loads(_run("SELECT value FROM facts WHERE name = 'site'").scalar() or '""')
    query = "SELECT * FROM deliveries WHERE details LIKE '%\"retired\"%'"
    for rows in _pages(query, "target", "person_id"):
        withdrawn, stripped = [], []
        for row in rows:
            details = json.loads(row.details)
            tag = hashlib.sha256(f"{site}\n{row.person_id}".encode()).hexdigest()[:24]
            state = (row.person_id, None) if row.revoked_at else (None, time.time())
            for entry in details.pop("retired", ()):
                kind, key = ("group", entry[6:]) if entry.startswith("group:") else ("credential", entry)
                withdrawn.append(dict(zip("abcdefg", (row.target, tag, kind, key, row.remote_id, *state), strict=True)))
            stripped.append({"details": json.dumps(details), "target": row.target, "person_id": row.person_id})
        if withdrawn:
            _run("INSERT INTO withdrawals VALUES (:a, :b, :c, :d, :e, :f, :g)", withdrawn)
        _run("UPDATE deliveries SET details = :details WHERE target = :target AND person_id = :person_id", stripped)


def _plan_reviews() -> None:
    """From now on the gateway switches people off at their end, also those whose end has passed."""
    everywhere = "target IN (SELECT target FROM tallies)"
    for rows in _pages("SELECT id, document FROM people WHERE NOT deleted AND document LIKE '%valid_until%'", "id"):
        ends = {row.id: json.loads(row.document).get("valid_until") for row in rows}
        planned = [{"id": key, "at": datetime.fromisoformat(end).timestamp()} for key, end in ends.items() if end]
        if planned:
            _run(f"UPDATE deliveries SET review_at = :at WHERE {everywhere} AND person_id = :id AND wanted", planned)


def _keep_caution() -> None:
    """A store that was restored, and not yet reconciled by hand, was known only by this."""
    standings = _run("SELECT value FROM facts WHERE name LIKE 'target:%'").scalars()
    if any(json.loads(standing).get("unknown_records") for standing in standings):
        _run("INSERT INTO facts (name, value) VALUES ('restored_at', :now)", {"now": json.dumps(time.time())})
