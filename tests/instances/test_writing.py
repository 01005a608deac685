import random
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.fuzz_readers import SAMPLES, mutated, outcome
from tests.instances.cases import DEMAND, LINKS, csv_text, ends, trips
from tests.networks import random_network
from voltway.instances import convert, load, write_dat
from voltway.instances.bundled import EXAMPLES, bundled_path
from voltway.instances.errors import InputError
from voltway.instances.symbols import SYMBOLS

pytestmark = pytest.mark.filterwarnings("ignore::voltway.instances.errors.VoltwayWarning")
ODD_IDS = [7, -3, "007", "12", "Köln", "a b", 'say "x"', "it's", "; load a;", "#", "/*", "set"]
ODD_IDS += ["true", "1e3", "=A1", "[1,*]", "\x1b[2J", "a (tr)", "a\\", "default", "a:=", "東京"]


def pyomo_data(path):
    model = pyo.AbstractModel()
    for name, symbol in SYMBOLS.items():
        index = [pyo.Set(dimen=len(symbol.over))] if symbol.over else []
        component = index[0] if symbol.is_set else pyo.Param(*index, within=pyo.Any)
        model.add_component(name, component)
    return pyo.DataPortal(model=model, filename=str(path))


def odd_network(seed):
    rng, case = random.Random(seed), random_network(seed)
    ids = ODD_IDS + list(range(100, 140))
    return replace(
        case,
        nodes=tuple(rng.sample(ODD_IDS, len(case.nodes))),
        links=tuple(rng.sample(ids, len(case.links))),
        classes=tuple(
            replace(each, name=ODD_IDS[seed % 20 + i]) for i, each in enumerate(case.classes)
        ),
        flow_limit=np.where(case.toll > 1, case.capacity / 3, np.inf),
        link_is_candidate=case.link_is_candidate & (case.length > seed % 3),
        intrazonal_trips=seed % 2 * 1.5,
    )


@pytest.mark.parametrize("seed", range(25))
def test_a_network_reads_back_equal_here_and_in_pyomo(tmp_path, seed):
    case = odd_network(seed)
    write_dat(case, tmp_path / "a.dat")
    back, theirs = load(tmp_path / "a.dat"), pyomo_data(tmp_path / "a.dat")
    assert (back.nodes, back.classes, ends(back)) == (case.nodes, case.classes, ends(case))
    assert (trips(back, 1), back.intrazonal_trips) == (trips(case, 1), case.intrazonal_trips)
    for name in ("free_time", "capacity", "flow_limit", "link_is_candidate", "is_centroid"):
        assert getattr(back, name).tolist() == getattr(case, name).tolist()
    assert theirs["capacity"] == dict(zip(case.links, case.capacity, strict=True))
    assert theirs["head"] == {link: head for link, (_, head) in ends(case).items()}


def test_closed_links_stay_closed(tmp_path):
    case = load("nine-node", set=["free_time[1]=inf", "b[2]=0"])
    write_dat(replace(case, is_open=case.is_open & (np.arange(18) > 2)), tmp_path / "a.dat")
    assert np.flatnonzero(~load(tmp_path / "a.dat").is_open).tolist() == [0, 1, 2]
    assert pyomo_data(tmp_path / "a.dat")["free_time"][1] == np.inf


def test_swap_data_read_back_equal(tmp_path):
    changes = ["slot_swaps[0,3]=2", "energy_price[2]=-0.1", "distance[1,1]=inf", "grid_limit[4]=9"]
    case = load("melbourne", "melbourne-b", set=[*changes, "whole_swaps=1", "site_name[0]=a;\nb"])
    doubled = replace(case, distance=case.distance * 2, slot_swaps=case.slot_swaps * 2)
    for each in (case, doubled):
        write_dat(each, tmp_path / "a.dat")
        assert load(tmp_path / "a.dat").fingerprint() == each.fingerprint()
        assert pyomo_data(tmp_path / "a.dat")["site_name"][0] == "a; b"


@pytest.mark.parametrize("name", EXAMPLES)
def test_bundled_files_load_in_pyomo(name):
    theirs = pyomo_data(bundled_path(name))
    if name.startswith("melbourne"):
        assert theirs["land_area" if name == "melbourne" else "land_per_robot"] == 1000
    else:
        # The classes' shares of a pair add up to its demand only to the last digit.
        demand = {pair: count for pair, count in theirs["demand"].items() if count}
        assert demand == pytest.approx(trips(load(name)), rel=1e-15, abs=0)


def test_convert_writes_a_whole_case_or_a_part(file, tmp_path):
    links, demand = file("a.csv", csv_text(LINKS)), file("b.csv", csv_text(DEMAND))
    case = convert(links, demand, out=tmp_path / "new/whole.dat", set={"theta": 2})
    assert load(tmp_path / "new/whole.dat").fingerprint() == case.fingerprint()
    assert convert(demand, out=tmp_path / "part.dat", set={"theta": 2}) is None
    assert load(links, tmp_path / "part.dat").fingerprint() == case.fingerprint()
    with pytest.raises(InputError, match=r"end in \.dat"):
        convert(demand, out=links)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    write_dat(load("nine-node"), tmp_path / "a.dat")
    old = (tmp_path / "a.dat").read_bytes()
    script = (
        "import resource, signal, voltway.instances as v\n"
        f"signal.signal({int(signal.SIGXFSZ)}, signal.SIG_IGN)\n"
        "case = v.load('melbourne')\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
        "v.write_dat(case, 'a.dat')"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert b"InputError: a.dat cannot be written" in run.stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [old]


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.name)
def test_a_damaged_file_gives_an_instance_or_an_input_error(tmp_path, sample):
    rng = random.Random(sample.name)
    assert outcome(sample, sample.data, tmp_path) == "read"
    found = {outcome(sample, mutated(sample.data, rng), tmp_path) for _ in range(150)}
    assert found == {"read", "refused"}
