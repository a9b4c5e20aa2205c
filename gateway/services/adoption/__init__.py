"""Taking over the people that a target already holds."""
