"""Filling the event log from the targets, and handing it on."""
