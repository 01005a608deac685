"""A budget decides how many chargers are built, on sites of different cost.

voltway locate nguyen-dupuis site_budget.dat --extend site_budget.py --objective travel-time
"""

import pyomo.environ as pyo

import voltway as vw


@vw.extension(
    params={"link_price": "LINKS", "node_price": "NODES", "capital": None},
    defaults={"link_price": 30, "node_price": 30},
)
def extend(m):
    m.station_count.deactivate()
    m.spent = pyo.Expression(
        expr=sum(m.link_price[a] * m.charger[a] for a in m.CANDIDATES)
        + sum(m.node_price[n] * m.node_charger[n] for n in m.CANDIDATE_NODES)
    )
    m.within_budget = pyo.Constraint(expr=m.spent <= m.capital)
