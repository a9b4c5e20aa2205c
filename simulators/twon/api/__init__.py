"""The HTTP face of the device: one module for each group of functions, and what they have in common."""
