"""The vendor-neutral service."""
