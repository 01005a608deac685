"""An edit to the data: every link in a set gets more capacity.

voltway assign nine-node --extend examples/road_widening.py --set 'WIDENED=6 9'
"""

import voltway as vw


@vw.extension(sets={"WIDENED": "LINKS"}, params={"widening": None}, defaults={"widening": 1.5})
def extend(m):
    for a in m.WIDENED:
        m.capacity[a] = m.widening.value * m.capacity[a].value
