"""What an identity provider can do: keep people and the members of its groups."""
