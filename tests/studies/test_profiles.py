"""Profiles with their own headings and units, by element, and from SimBench."""

import copy

import numpy as np
import openpyxl
import pandapower as pp
import pytest
import simbench

import radopf
from radopf._studies.scenarios.applying import applied
from radopf._studies.scenarios.reading import ScenarioInput, read_scenarios

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
FEEDER = radopf.read("pv_feeder")


def steps_of(network, given, **how):
    table = read_scenarios(network, ScenarioInput(given, **how))
    assert not table.faults
    return [applied(network, table.columns, values) for values in table.values]


@pytest.fixture
def csv(tmp_path):
    def written(text):
        (path := tmp_path / "steps.csv").write_text(text, "utf-8")
        return path

    return written


@pytest.mark.parametrize(
    ("text", "mapping"),
    [
        (
            "Hour,Load (kW),Tariff (ct/kWh),x\n1,180,7,a\n2,220,4.5,b",
            ["load (kw)=pd:5", "Tariff=price:1", "x=-"],
        ),
        ("hour,pd:5,price:1\nh,kW,$/MWh\n1,180,$70\n2,220,45 €", None),
        (
            "# by hand, roughly\nt,pd:5 [W],p\n1,18e4,0.07\n# noon\n2,22e4,0.045",
            {"p": "price:1 ($/kWh)"},
        ),
        ("0.18 70 9\n0.22 45 9", {"1": "pd:5", "2": "price:1", "*": "-"}),
    ],
)
def test_headings_and_units(csv, text, mapping):
    steps = steps_of(FEEDER, csv(text), mapping=mapping)
    assert [it.bus.pd[4] for it in steps] == pytest.approx([0.18, 0.22])
    assert [it.p_cost.polynomial[0, 1] for it in steps] == pytest.approx([70, 45])


def test_a_shape_is_a_share_of_its_peak_in_the_whole_file(csv):
    path = csv("time,kWh\n31.12.2026 23:00,8\n2027-01-01 0:00,4\n2027-01-01 01:00,2\n2027-01-02,1")
    steps = steps_of(
        FEEDER, path, mapping=["kWh=load_shape", "kWh=pmax_shape:2"], period="2027-01-01"
    )
    assert [it.bus.qd.sum() / FEEDER.bus.qd.sum() for it in steps] == pytest.approx([0.5, 0.25])
    assert [it.gen.pmax[1] / FEEDER.gen.pmax[1] for it in steps] == pytest.approx([0.5, 0.25])


def test_percent_is_taken_once(tmp_path):
    book = openpyxl.Workbook()
    for row in (["load_scale (%)"], [50], ["50%"], [0.5]):
        book.active.append(row)
    book.active["A4"].number_format = "0%"
    book.save(path := tmp_path / "steps.xlsx")
    loads = [it.bus.pd.sum() for it in steps_of(FEEDER, path)]
    assert loads == pytest.approx([FEEDER.bus.pd.sum() / 2] * 3)


@pytest.mark.parametrize(
    ("text", "how", "message"),
    [
        ("hour,Load (kW)\n1,2", {}, r'--map "Load \(kW\)=load_shape"'),
        ("load_scale,Solar\n1,2", {}, '--map "Solar=pmax_shape:PV"'),
        ("load_scale,tariff\n1,2", {}, '--map "tariff=price:1"'),
        ("a_kWh\n1", {"mapping": "a_kWh=pd:5"}, "cannot be in kwh: if a step is an hour"),
        ("a_kW\n1", {"mapping": "a_kW=load_scale"}, "load_shape takes it as a shape"),
        ("load_scale\n1", {"mapping": "Lod=pd:5"}, "no heading is 'Lod'; there are 'load_scale'"),
        ("time,load_scale\n1,1", {"period": "2027-01-01"}, "a period needs labels such as"),
        ("time,load_scale\n2027-02-01,1", {"period": "2027-01-01"}, "no row lies in 2027-01-01"),
    ],
)
def test_an_error_says_what_to_do(csv, text, how, message):
    with pytest.raises(radopf.InputError, match=message):
        steps_of(FEEDER, csv(text), **how)


@pytest.fixture(scope="module")
def rural():
    """With limits so wide that none binds."""
    net = simbench.get_simbench_net("1-LV-rural1--1-sw")
    net.bus["max_vm_pu"], net.trafo["max_loading_percent"] = 1.2, 900.0
    net.line["max_loading_percent"] = 900.0
    return net


def test_loads_and_units_by_their_own_names(rural):
    net = copy.deepcopy(rural)
    twin = pp.create_load(net, net.load.bus[0], 0.004, 0.001, name="Barn")
    columns = {"pd:barn": [0.01], "load_scale:load 1-2": [3.0], "pg_fixed_scale:sgen 1": [0.0]}
    result = radopf.schedule(net, columns)
    net.load.loc[twin, "p_mw"], net.load.loc[1:2, "scaling"], net.sgen.loc[1, "p_mw"] = 0.01, 3, 0
    pp.runpp(net, numba=False)
    assert result.steps[0].gen.pg[0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-7)
    for column, message in (
        ("pmax:sgen 1", "not dispatched"),
        ("pd:sgen 1", "is fixed generation"),
    ):
        with pytest.raises(radopf.InputError, match=message):
            steps_of(radopf.read(rural), {column: [0.0]})


def test_a_bus_that_the_file_lacks_cannot_be_loaded(rural):
    net = copy.deepcopy(rural)
    net.switch.loc[net.switch.index[net.switch.et == "l"][-1], "closed"] = False
    network = radopf.read(net)
    assert network.bus.id[-1] not in net.bus.index
    with pytest.raises(radopf.InputError, match="there is no bus"):
        steps_of(network, {f"pd:{network.bus.id[-1]}": [0.01]})


@pytest.mark.parametrize("control", [None, "pv"])
def test_simbench_profiles_agree_with_its_own_values(rural, tmp_path, control):
    pp.to_json(rural, path := tmp_path / "rural.json")
    day = radopf.schedule(
        path if control else rural,
        "simbench",
        period="2016-06-01T12:00/2016-06-01T12:30",
        control=control,
    )
    assert (day.hours, [it.label for it in day.steps]) == (
        0.25,
        ["2016-06-01 12:00", "2016-06-01 12:15"],
    )
    net, row = (
        copy.deepcopy(rural),
        np.flatnonzero(rural.profiles["load"].time == "01.06.2016 12:15")[0],
    )
    for (kind, name), values in simbench.get_absolute_values(rural, True).items():
        net[kind][name] = values.loc[row]
    pp.runpp(net, numba=False)
    assert day.steps[1].gen.pg[0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-7)


@pytest.mark.parametrize(
    ("text", "mapping", "message"),
    [
        ("hour,load_shape\n1,3\n2,5\n3,1\n,9", None, "last row is the sum of the others"),
        ("hour,load_shape\n1,3\nDaily total (kWh),3", None, "line 3 is a spreadsheet's total"),
        ("Tariff (Rs/unit)\n7", "Tariff (Rs/unit)=price:1", "'Rs/unit' is not known as a unit"),
        ("pg_fixed_scale\n1", None, "no fixed generation is there"),
    ],
)
def test_likely_slips_get_a_warning(csv, text, mapping, message):
    with pytest.warns(UserWarning, match=message):
        steps_of(FEEDER, csv(text), mapping=mapping)
