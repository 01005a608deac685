"""Which trips a layout serves within the detour, and the cuts that tell a model so."""
