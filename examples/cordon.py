"""A limit on the vehicles that cross a cordon. Minus its dual is the toll that keeps it.

voltway assign nine-node --extend examples/cordon.py --set 'CORDON=6 9' --set cordon_limit=150
"""

import pyomo.environ as pyo

import voltway as vw


@vw.extension(sets={"CORDON": "LINKS"}, params={"cordon_limit": None})
def extend(m):
    m.cordon = pyo.Constraint(expr=sum(m.link_flow[a] for a in m.CORDON) <= m.cordon_limit)
