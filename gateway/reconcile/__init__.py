"""Finding and mending differences between a target and the store."""
