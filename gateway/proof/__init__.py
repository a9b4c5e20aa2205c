"""Where a credential still opens a door: asking the targets, keeping their answers, and the verdict."""
