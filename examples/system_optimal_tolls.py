"""The flows of least total travel time, and the tolls under which drivers would choose them.

voltway assign sioux-falls --choice deterministic --extend examples/system_optimal_tolls.py
"""

import pyomo.environ as pyo


def extend(m):
    m.objective.deactivate()
    m.total_time = pyo.Objective(expr=sum(m.link_flow[a] * m.link_time[a] for a in m.LINKS))
    # The delay that one more vehicle causes the others, under the BPR function.
    m.optimal_toll = pyo.Expression(
        m.LINKS, rule=lambda m, a: m.power[a] * (m.link_time[a] - m.free_time[a])
    )
