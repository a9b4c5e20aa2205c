"""Making each target hold what the store says it should."""
