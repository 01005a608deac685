"""Battery-swap stations for buses."""
