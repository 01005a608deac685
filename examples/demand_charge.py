"""Each station pays `peak_price` a day for each kW of its greatest draw.

voltway swap buses.dat --extend demand_charge.py --set peak_price=0.5
"""

import pyomo.environ as pyo

import voltway as vw


@vw.extension(params={"peak_price": None})
def extend(m):
    m.peak_kw = pyo.Var(m.SITES, domain=pyo.NonNegativeReals)

    @m.Constraint(m.SITES, m.SLOTS)
    def below_peak(m, j, t):
        return m.energy[j, t] <= m.slot_hours * m.peak_kw[j]

    m.demand_charge = pyo.Expression(expr=m.peak_price * sum(m.peak_kw.values()))
    m.objective.expr += m.demand_charge
