"""Traffic equilibrium under range and battery limits."""
