"""SCIM 2.0: a second front door, for identity providers."""
