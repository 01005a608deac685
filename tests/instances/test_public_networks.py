"""Other people's networks, from their files to an equilibrium."""

import numpy as np
import pytest

import voltway as vw

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")
TNTP = "Anaheim Barcelona Berlin-Center Berlin-Friedrichshain Braess-Example Chicago-Sketch"
FOLDERS = [f"tntp/{name}" for name in f"{TNTP} SiouxFalls Terrassa-Asymmetric".split()]


@pytest.mark.parametrize("folder", [*FOLDERS, "gmns/Lima", "gmns/Sioux_Falls"])
def test_every_trip_is_assigned(public_data, folder):
    case = vw.load(public_data / folder)
    result = vw.assign(case, choice="deterministic", tol=1e-2, quiet=True)
    flow, demand, nodes = result.links["flow"].to_numpy(), case.demand.sum(axis=0), len(case.nodes)
    leaving = np.bincount(case.tail, flow, nodes) - np.bincount(case.head, flow, nodes)
    starting = np.bincount(case.origin, demand, nodes) - np.bincount(
        case.destination, demand, nodes
    )
    assert result.status == "solved"
    assert leaving == pytest.approx(starting, abs=1e-9 * demand.sum())


def test_munich_is_refused_because_its_connectors_take_for_ever(public_data):
    with pytest.warns(vw.VoltwayWarning, match="line 1345: free_time is infinite on 97 links"):
        case = vw.load(public_data / "tntp/Munich")
    with pytest.raises(vw.InfeasibleError):
        vw.assign(case, choice="deterministic", quiet=True)
    closed = [link for link, is_open in zip(case.links, case.is_open, strict=True) if not is_open]
    opened = {"free_time": dict.fromkeys(closed, 1), "capacity": dict.fromkeys(closed, 1000)}
    assert vw.check(case, set=opened).facts["unreachable pairs"] == 0
