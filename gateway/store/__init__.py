"""What should be true, what each target has confirmed, and the event log, on SQLite or PostgreSQL."""
