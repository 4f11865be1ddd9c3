"""An engineer's own tables become the network that they describe, or a question."""

import json
import re
import shlex

import numpy as np
import openpyxl
import pandapower as pp
import pandapower.networks
import pytest

import radopf

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

# Baran and Wu's feeder as pandapower has it, with buses from 1. They publish 202.677 kW of losses.
NET = pandapower.networks.case33bw()
LOADS = [(int(it.bus) + 1, 1e3 * it.p_mw, 1e3 * it.q_mvar) for it in NET.load.itertuples()]
BRANCHES = [
    (int(it.from_bus) + 1, int(it.to_bus) + 1, it.r_ohm_per_km, it.x_ohm_per_km)
    for it in NET.line.itertuples()
]
LINES, TIES = BRANCHES[:32], BRANCHES[32:]
WITH_LOADS = [(*line, *load[1:]) for line, load in zip(LINES, LOADS, strict=True)]
OHMS = 12.66**2 / 10
GIVEN = "--kv 12.66 --units ohm,kW"


def text(header, rows, by=","):
    return "\n".join([*header.splitlines(), *(by.join(map(str, row)) for row in rows)]) + "\n"


def matrix(name, rows):
    return f"{name} = [\n{text('', rows, ' ')}];\n"


def save(files):
    for name, content in files.items():
        if isinstance(content, str):
            with open(name, "w", encoding="utf-8") as file:
                file.write(content)
            continue
        book = openpyxl.Workbook()
        for title, rows in content.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(name)
    return list(files)


LAYOUTS = {
    "one table": (
        {"f.csv": text("From Bus,To Bus,R (Ω),X (Ω),P_kW,Q_kVAr", WITH_LOADS)},
        "--kv 12.66",
    ),
    "a row of units": (
        {
            "f.csv": text(
                "Table 1\nSending node,Receiving node,Resistance,Reactance,P,Q\n,,ohm,ohm,kW,kvar",
                [*WITH_LOADS, ("Total", "", "", "", 3715, 2300)],
            )
        },
        "--kv 12.66",
    ),
    "two rows of headings, and decimal commas": (
        {
            "f.csv": text(
                "Sending;Receiving;R;X;Real;Reactive\nnode;node;;;load;load", WITH_LOADS, ";"
            ).replace(".", ",")
        },
        GIVEN,
    ),
    "buses from 0, and ties": (
        {
            "lines.csv": text("from,to,r_ohm,x_ohm", [(a - 1, b - 1, *z) for a, b, *z in LINES]),
            "ties.csv": text("from,to,r_ohm,x_ohm", [(a - 1, b - 1, *z) for a, b, *z in TIES]),
            "loads.csv": text(
                "bus,p_mw,q_mvar,kV", [(n - 1, p / 1e3, q / 1e3, 12.66) for n, p, q in LOADS]
            ),
        },
        "",
    ),
    "names, lengths and a status": (
        {
            "a.tsv": text(
                "from\tto\tr_ohm_per_km\tx_ohm_per_km\tLength (m)\tStatus\tAmpacity (A)",
                [
                    (f"N {a}", f"n {b}", 2 * r, 2 * x, 500, "closed" if k < 32 else "open", 400)
                    for k, (a, b, r, x) in enumerate(BRANCHES)
                ],
                "\t",
            ),
            "b.csv": text(
                "Node,P/W,Load (var)", [(f"N {n}", 1e3 * p, 1e3 * q) for n, p, q in LOADS]
            ),
        },
        "--kv 12.66",
    ),
    "p.u., and kVA with a power factor": (
        {
            "a.csv": text(
                "fbus,tbus,r (p.u.),x (p.u.),rate_MVA",
                [(a, b, r / OHMS, x / OHMS, 9) for a, b, r, x in LINES],
            ),
            "b.csv": text(
                "bus,S (kVA),PF", [(n, np.hypot(p, q), p / np.hypot(p, q)) for n, p, q in LOADS]
            ),
        },
        "--base-mva 10",
    ),
    "no headings": (
        {"l.txt": text("", BRANCHES, "  "), "d.m": text("", LOADS, " ")},
        f"{GIVEN} --columns l=from,to,r,x --columns d.m=bus,p,q --open 33-36,25:29",
    ),
    "a workbook": (
        {
            "f.xlsx": {
                "About": [["Drawn up for the study of 2027"]],
                "Loads": [["Bus No.", "P (kW)", "Q (kVAr)"], *LOADS],
                "Lines": [
                    ["From", "To", "R", "X"],
                    [None, None, "Ω", "Ω"],
                    *LINES,
                    ["Tie lines"],
                    *TIES,
                ],
            }
        },
        "--kv 12.66",
    ),
    "a script that goes on to compute": (
        {
            "s.m": "clear; global L\n"
            + matrix("L", [(k, *row) for k, row in enumerate(LINES)])
            + matrix("D", LOADS)
            + "L(:, 4) = L(:, 4) / 16;\nv = sweep(L, D);\nplot(v); hold on\n[a(1), b] = ?;"
        },
        f"{GIVEN} --columns L=-,from,to,r,x --columns D=bus,p,q",
    ),
    "complex columns and vectors": (
        {
            "s.m": matrix("br", [(a, b, f"{r}+{x}i") for a, b, r, x in LINES])
            + f"P = {[0, *(p for _, p, _ in LOADS)]};\nQ = {[0, *(q for *_, q in LOADS)]}';"
        },
        f"{GIVEN} --columns br=from,to,z --columns P=p --columns Q=q",
    ),
    "merged headings, and switches": (
        {
            "f.csv": text(
                "From,To,Impedance (ohm),,Load,,Switch\n,,R,X,P (kW),Q (kvar),",
                [*WITH_LOADS, *((*tie, "", "", "open") for tie in TIES)],
            )
        },
        "--kv 12.66",
    ),
    "side by side": (
        {
            "tiergarten.csv": text(
                "From,To,R,X,Bus,P,Q",
                [
                    (*line, *load)
                    for line, load in zip(
                        [*LINES, [""] * 4], [*LOADS[::-1], (1, 0, 0)], strict=True
                    )
                ],
            )
        },
        GIVEN,
    ),
    "complex text": (
        {
            "f.csv": text(
                "from,to,Z,S",
                [(a, b, f"{r} + j{x}", f"{p}+{q}j") for a, b, r, x, p, q in WITH_LOADS],
            )
        },
        GIVEN,
    ),
}


@pytest.mark.parametrize(("files", "options"), LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_of_the_33_bus_feeder(cli, files, options):
    it = json.loads(
        cli("convert", *save(files), *options.split(), "-o", "c.m", "--json", code=0).out
    )
    assert (it["buses"], it["lines"] - it["open_lines"], it["pd"]) == (33, 32, pytest.approx(3.715))
    assert it["power_flow"]["losses"] == pytest.approx(0.202677, abs=1e-6)
    assert it["power_flow"]["vm_min"] == pytest.approx(0.9131, abs=1e-4)
    result = radopf.solve("c.m")
    assert (result.status, result.losses) == ("optimal", pytest.approx(0.202677, abs=1e-6))


def test_the_suggested_command_works_once_it_is_filled_in(cli):
    save({"my lines.txt": text("", WITH_LOADS, "\t")})
    command = cli("convert", "my lines.txt", "-o", "c.m", code=2).err.split("radopf ")[-1]
    command = re.sub("(WORD,?)+", "from,to,r,x,p,q", command).replace("KV", "12.66")
    command = command.replace("IMPEDANCE_UNIT", "ohm").replace("POWER_UNIT", "kW")
    assert (
        "losses 202.677 kW, lowest voltage 0.9131 p.u. at bus 18" in cli(*shlex.split(command)).out
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("from,to,r,x,p_kw,q_kvar,kV\n1,2,1,1,5,2,11", "'r' has no unit.*--units IMPEDANCE_UNIT"),
        ("from,to,r_ohm,x_ohm,p_kw,q,kV\n1,2,1,1,5,2,11", "'q' has no unit"),
        ("from,to,r_ohm,x_ohm\n1,2,1,1", "needs the line-to-line voltage.*--kv KV"),
        ("from,to,r_pu,x_pu\n1,2,1,1", "--base-mva MVA"),
        ("from,to,r_ohm,x_ohm,p_kw,kV\n1,2,1,1,5,11", "--pf FACTOR"),
        ("from,to,r_ohm,x_ohm,rating,kV\n1,2,1,1,5,11", "'rating' has no unit"),
        ("from,to,r (ohm/km),x (ohm/km),length,kV\n1,2,1,1,5,11", "'length' has no unit"),
        ("from,to,r (ohm/km),x (ohm/km),kV\n1,2,1,1,11", "is per length, but no column"),
        ("from,to,r_ohm,resistance (ohm),x_ohm\n1,2,1,1,1", "both 'r_ohm' and .* may be its r"),
        ("from,to,r_ohm,alpha,kV\n1,2,1,1,11", "known as its x.*'alpha'"),
        ("from,to,r_kw,x_ohm,kV\n1,2,1,1,11", "'r_kw' cannot be in kw"),
        (
            "from,to,r_ohm,x_ohm,kV\n1,2,1,1,11\n2,3,one,1,11",
            "line 3, r_ohm: 'one' is not a number",
        ),
        ("from,to,r_ohm,x_ohm,kV\n1,2,1,1,11\n2,3,1,0,5,11", "line 3 has 6 cells, for 5 columns"),
        ("from,to,r_ohm,x_ohm,kV,status\n1,2,1,1,11,2", "line 2, status: '2' is not 1 or 0"),
        ("time,load_scale\n1,2", "no heading is known as a bus"),
    ],
)
def test_nothing_is_guessed(cli, table, message):
    with pytest.raises(radopf.InputError, match=f"(?s)t.csv.*{message}"):
        radopf.read(*save({"t.csv": table}))


def test_a_load_must_be_on_a_line_and_unknown_columns_are_named(cli):
    files = {
        "l.csv": "from,to,r_ohm,x_ohm,colour\nA,B,1,1,red",
        "d.csv": "bus,kW,kvar\nB,1,1\nC,2,0",
    }
    with pytest.raises(radopf.InputError, match=r"d\.csv: line 3, bus: no line ends at a bus 'C'"):
        radopf.convert(save(files), kv=11)
    network = radopf.convert(
        save(files | {"d.csv": "bus,kW,kvar\nB,1,1\nb,2,0"}), kv=11, source="B"
    )
    assert network.bus.pd.tolist() == [0, 0.003]
    assert network.bus.reference.tolist() == [False, True]
    assert "l.csv: these columns were left out: colour" in network.warnings
    assert any("were added up: bus B" in each for each in network.warnings)


def test_generators_ratings_and_capacitors_agree_with_pandapower(cli):
    files = LAYOUTS["one table"][0] | {
        "PV.csv": "bus,P (kW)\n18,500",
        "capacitors.csv": "bus,kvar\n30,600",
        "units.csv": "bus,Pmax (MW),Price ($/kWh)\n33,1,0.02\n25,1,0.09",
    }
    with pytest.raises(radopf.InputError, match="--price PER_MWH"):
        radopf.convert(save(files), kv=12.66)
    result = radopf.solve(
        radopf.convert(save(files), "c.json", kv=12.66, price=50, source_voltage=1.02)
    )
    net = pandapower.networks.case33bw()
    net.ext_grid.vm_pu = 1.02
    pp.create_sgens(net, [17, 32], [0.5, 1.0])
    pp.create_shunt(net, 29, -0.6)
    pp.runpp(net, numba=False)
    cost = pytest.approx(50 * net.res_ext_grid.p_mw[0] + 20, rel=1e-6)
    assert (result.objective, radopf.solve("c.json").objective) == (cost, cost)


def test_a_table_is_a_case_for_every_command(cli):
    rows = [(*row, "closed", 12.66) for row in WITH_LOADS] + [
        (*it, "", "", "open", 12.66) for it in TIES
    ]
    save({"f.csv": text("from,to,r_ohm,x_ohm,kW,kvar,status,kV", rows), "s.csv": "load_scale\n1"})
    best = json.loads(cli("reconfigure", "f.csv", "--json").out)
    assert best["losses"] == pytest.approx(0.139551, abs=1e-6)
    assert "INFEASIBLE" in cli("solve", "f.csv", "--vmin", "0.95", code=3).out
    assert radopf.schedule("f.csv", "s.csv").losses == pytest.approx(0.202677, abs=1e-6)
    cli("batch", "f.csv", "village", "-o", "out.csv", "-j", "1")
    assert radopf.Batch.load("out.csv").losses[0] == pytest.approx(0.202677, abs=1e-6)


@pytest.mark.parametrize("case", ["pv_feeder", "tree14_quadratic", "tied_feeders"])
def test_a_case_converts_to_pandapower_and_back(cli, case):
    cli("convert", case, "-o", "c.json")
    cli("convert", "c.json", "-o", "c.m")
    cost = pytest.approx(radopf.solve(case).objective, rel=2e-4)
    assert (radopf.solve("c.json").objective, radopf.solve("c.m").objective) == (cost, cost)


def test_transformers_convert_and_what_is_lost_is_named(cli):
    network = radopf.read("pv_feeder").with_branches(3, ratio=0.99, shift=30, b=0.01, rate=9)
    with pytest.warns(UserWarning, match="c.json: ") as caught:
        radopf.convert(network.with_shunts(33, bs=-0.1, steps=3), "c.json")
    said = " ".join(str(each.message) for each in caught)
    assert all(words in said for words in ("bus shunts", "on current", "present settings: shunts"))
    cost = pytest.approx(radopf.solve(network).objective, rel=2e-4)
    assert radopf.solve("c.json").objective == cost
    assert "is for plain tables" in cli("convert", "c.json", "--units", "ohm", code=2).err
    assert "is the input" in cli("convert", "c.json", "-o", "c.json", code=2).err


@pytest.mark.parametrize(
    ("name", "top", "role"),
    [
        ("windsor.csv", "", "load"),
        ("DGunits.csv", "", "generation"),
        ("t3.csv", "Table 3: PV plants\n", "generation"),
    ],
)
def test_a_plain_p_says_what_it_was_read_as(cli, name, top, role):
    files = {"l.csv": "from,to,r_ohm,x_ohm\n1,2,1,1", name: f"{top}bus,P (kW),Q (kvar)\n2,500,0"}
    network = radopf.convert(save(files), kv=11)
    assert (network.bus.pd[1], len(network.gen)) == ((0.5, 1) if role == "load" else (0, 2))
    assert any(f"{name}: 'P (kW)' was read as {role}" in each for each in network.warnings)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("Bus,Type,P (kW),Q (kvar)\n2,PV,5,0", "may be this PV's load or output"),
        ("Bus,Pmax (kW),Qmax (kvar)\n2,5,1", "would make generators of a table of loads"),
        ("Bus,Pa (kW),Pb (kW),Pc (kW),Qc (kvar)\n2,1,1,1,1", "a load for each phase"),
    ],
)
def test_doubtful_loads_are_asked_about(cli, table, message):
    with pytest.raises(radopf.InputError, match=message):
        radopf.convert(save({"l.csv": "from,to,r_ohm,x_ohm\n1,2,1,1", "loads.csv": table}), kv=11)


@pytest.mark.parametrize("case", ["f.csv", "f.json"])
def test_a_fixed_unit_follows_its_profile_and_can_be_curtailed(cli, case):
    radopf.convert(*save({"f.csv": "from,to,kV,r_ohm,x_ohm,PV (kW)\nA,B,11,9,1,500"}), "f.json")
    assert radopf.read(case, control="pv").gen.pmin[1] == 0
    for control in (None, "pv"):
        day = radopf.schedule(case, {"pmax_shape:PV": [1, 4]}, control=control)
        assert day.series("gen", "pg")[:, 1] == pytest.approx([0.125, 0.5])


def test_a_table_of_batteries_is_not_taken_for_loads(cli, tmp_path):
    (tmp_path / "lines.csv").write_text(cli("examples", "village").out, "utf-8")
    (tmp_path / "battery.csv").write_text("Bus,Power (kW),Energy (kWh)\nMill,1000,4000\n")
    assert "schedule --battery" in cli("convert", "lines.csv", "battery.csv", "--pf", 1, code=2).err


def test_line_ids_sites_and_normally_open_points(tmp_path):
    (lines := tmp_path / "lines.csv").write_text(
        "Line ID,From,To,R (ohm),X (ohm),Status\nL1,A,B,1,1,N/C\nL2,B,C,1,1,N/C\nT1,C,A,1,1,N/O\n"
    )
    (pv := tmp_path / "pv.csv").write_text("Site,Bus,Capacity (kWp)\nBarn,C,50\n")
    network = radopf.convert([lines, pv], kv=11)
    assert network.branch.name.tolist() == ["L1", "L2", "T1"]
    assert network.branch.in_service.tolist() == [True, True, False]
    assert network.bus_rows(["C", "A"]).tolist() == [2, 0]
    with pytest.raises(radopf.InputError, match=r"no generator PV: .* a name: source, Barn"):
        radopf.schedule(network, {"pmax_scale:PV": [1]})
