"""What callers can do. A service takes the caller, checks that they may, and runs the transaction."""
