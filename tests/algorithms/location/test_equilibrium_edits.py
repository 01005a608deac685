"""An edit to the data in `extend_equilibrium` reaches the bounds, the screens and `served`."""

import pytest

from tests import layouts
from tests.layouts import locate, nguyen_dupuis
from voltway.instances.errors import InputError

SITES = {"CANDIDATES": [1, 5, 7, 12, 18], "stations": 1}


def double_range(m):
    m.driving_range["ev"] *= 2


@pytest.mark.parametrize("objective", ["link-flow", "travel-time", "served"])
@pytest.mark.parametrize("method", ["exact", "search"])
def test_a_longer_range_equals_enumeration_at_that_range(method, objective):
    longer, options = nguyen_dupuis(24, **SITES), {"objective": objective, "method": method}
    paths = layouts.short_paths(longer)
    scores = [
        layouts.measures(longer, *each) | {"served": layouts.served(longer, *each, paths)}
        for each in layouts.every_layout(longer)
    ]
    plan = locate(nguyen_dupuis(12, **SITES), equilibrium={"extend": double_range}, **options)
    most_served = max(score["served"] for score in scores)
    best = most_served if objective == "served" else layouts.best(scores, objective)[1]
    assert plan.objective == pytest.approx(best, rel=1e-4)
    assert plan.measures["served"] == layouts.served(longer, plan.chargers, [], paths)
    assert plan.proven == (method == "exact")


def test_alternate_still_starts_with_the_ranges_lifted():
    edited = locate(
        nguyen_dupuis(12, **SITES), method="alternate", equilibrium={"extend": double_range}
    )
    given = locate(nguyen_dupuis(24, **SITES), method="alternate")
    assert list(edited.history.covering_objective) == pytest.approx(
        list(given.history.covering_objective), rel=1e-4
    )


def test_an_edit_that_follows_the_layout_is_refused():
    def longer_with_link_5(m):
        if 5 in m.CHARGERS:
            double_range(m)

    with pytest.raises(InputError, match="from one layout to another"):
        locate(nguyen_dupuis(**SITES), equilibrium={"extend": longer_with_link_5})


def test_a_charger_cannot_be_added_behind_the_layouts_back():
    def charger_on_link_5(m):
        m.CHARGERS.add(5)

    with pytest.raises(InputError, match="changes CHARGERS"):
        locate(nguyen_dupuis(**SITES), equilibrium={"extend": charger_on_link_5})
