"""A cap on the carbon dioxide of the petrol vehicles. The dual of `cap` is the price of a unit.

voltway assign nine-node --extend examples/emission_cap.py --set co2_limit=190
"""

import pyomo.environ as pyo

import voltway as vw


@vw.extension(
    params={"co2_per_length": "LINKS", "co2_limit": None}, defaults={"co2_per_length": 0.15}
)
def extend(m):
    m.emissions = pyo.Var()
    m.emitted = pyo.Constraint(
        expr=m.emissions
        == sum(m.co2_per_length[a] * m.length[a] * m.class_flow["gv", a] for a in m.LINKS)
    )
    m.cap = pyo.Constraint(expr=m.emissions <= m.co2_limit)
