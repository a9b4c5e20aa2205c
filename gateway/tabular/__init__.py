"""People in CSV and xlsx files, as people really save them."""


class Unreadable(Exception):
    """The file as a whole cannot be used. The message says why, and which option settles it."""
