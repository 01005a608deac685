"""Pyomo formulations: data in, ConcreteModel out."""
