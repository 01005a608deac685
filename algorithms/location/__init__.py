"""Charger location with drivers who react."""
