"""A contract limits the energy that a site may draw in a day.

voltway swap buses.dat --extend daily_energy_cap.py --set 'daily_kwh[harbour]=12000'
"""

import math

import pyomo.environ as pyo

import voltway as vw


@vw.extension(params={"daily_kwh": "SITES"}, defaults={"daily_kwh": math.inf})
def extend(m):
    capped = [j for j in m.SITES if pyo.value(m.daily_kwh[j]) < math.inf]

    @m.Constraint(capped)
    def energy_cap(m, j):
        return sum(m.energy[j, t] for t in m.SLOTS) <= m.daily_kwh[j]
