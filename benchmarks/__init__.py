"""Each figure beside its baseline, in one run on loopback. See docs/performance.md."""
