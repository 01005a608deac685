"""The relaxations of the objectives that count traffic, and their parts."""
