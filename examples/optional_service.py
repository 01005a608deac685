"""A depot may keep its diesel buses, or some of them, at `diesel_cost` a day for all.

voltway swap buses.dat --extend optional_service.py --set diesel_cost=400
"""

import pyomo.environ as pyo

import voltway as vw


@vw.extension(params={"diesel_cost": "DEPOTS"})
def extend(m):
    m.left_out = pyo.Var(m.DEPOTS, bounds=(0, 1))
    m.depot_served.deactivate()

    @m.Constraint(m.DEPOTS)
    def served_or_left_out(m, i):
        return sum(m.share[i, j] for j in m.SITES_OF[i]) + m.left_out[i] == 1

    m.objective.expr += sum(m.diesel_cost[i] * m.left_out[i] for i in m.DEPOTS)
