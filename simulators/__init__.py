"""Stateful servers that speak the vendors' protocols. They share no code with the gateway or its adapters."""
