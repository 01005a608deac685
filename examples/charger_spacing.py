"""No new charger stands within `least_spacing` of another, new or not, as the crow flies.

voltway locate nguyen-dupuis --extend charger_spacing.py --set least_spacing=1.5
"""

import math
from itertools import combinations

import pyomo.environ as pyo

import voltway as vw


@vw.extension(params={"least_spacing": None})
def extend(m):
    def middle(*nodes):
        return [sum(pyo.value(axis[n]) for n in nodes) / len(nodes) for axis in (m.x, m.y)]

    def are_close(one, other):
        return math.dist(one, other) < pyo.value(m.least_spacing)

    new = [(middle(m.tail[a], m.head[a]), m.charger[a]) for a in m.CANDIDATES]
    new += [(middle(n), m.node_charger[n]) for n in m.CANDIDATE_NODES]
    old = [middle(m.tail[a], m.head[a]) for a in m.CHARGERS] + list(map(middle, m.CHARGER_NODES))

    m.apart = pyo.ConstraintList()
    for (here, one), (there, other) in combinations(new, 2):
        if are_close(here, there):
            m.apart.add(one + other <= 1)
    for here, charger in new:
        if any(are_close(here, there) for there in old):
            charger.fix(0)
