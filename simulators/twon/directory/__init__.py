"""The directory of people: its shape, its rules, its storage, and the calls that write and read it."""
