"""The figures of results. Each is a `Panel`, which draws on any matplotlib axes."""
