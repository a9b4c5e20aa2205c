"""Which gateway does what: one alone on SQLite, any number on PostgreSQL."""
