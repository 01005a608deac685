"""The robots, batteries and chargers may cost at most `equipment_budget` to buy.

voltway swap buses.dat --extend equipment_budget.py --set equipment_budget=2600000
"""

import pyomo.environ as pyo

import voltway as vw


@vw.extension(params={"equipment_budget": None})
def extend(m):
    m.purchases = pyo.Expression(
        expr=m.robot_price * sum(m.robots.values())
        + m.battery_kwh * m.battery_price_per_kwh * sum(m.batteries.values())
        + sum(m.charger_price[a] * m.chargers[j, a] for j, a in m.chargers)
    )
    m.within_budget = pyo.Constraint(expr=m.purchases <= m.equipment_budget)
