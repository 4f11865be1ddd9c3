"""Case files as people save them, and the errors for those that are wrong."""

import contextlib
import io
import sys

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from pypower import api as pypower

import radopf
from radopf import InputError
from radopf._formats import files, reading
from radopf._formats.matpower.writer import case_fields

CLEAN = """function mpc = feeder
% Zürich
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
\t1\t3\t0\t0\t0\t0\t1\t1\t0\t11\t1\t1.05\t0.95;
\t2\t1\t1.5\t-0.5\t0\t0\t1\t1\t0\t11\t1\t1.05\t0.95;
\t7\t1\t2\t0.4\t0\t0\t1\t1\t0\t11\t1\t1.05\t0.95;
];
mpc.gen = [
\t1\t0\t0\t9\t-9\t1\t10\t1\tInf\t0;
];
mpc.branch = [
\t1\t2\t0.01\t0.02\t0\t0\t0\t0\t0\t0\t1;
\t2\t7\t0.03\t0.04\t0\t0\t0\t0\t0\t0\t1;
];
mpc.gencost = [
\t2\t0\t0\t2\t20\t0;
];
"""


def read(content, name="case.m"):
    return reading.from_bytes(
        content if isinstance(content, bytes) else content.encode(), name, "case"
    )


def numbers(network):
    tables = network.bus, network.gen, network.branch, network.p_cost
    return [
        network.base_mva,
        *({k: v for k, v in t.columns().items() if k != "name"} for t in tables),
    ]


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "commas": CLEAN.replace("\n\t", "\n").replace("\t", ", "),
    "no-break spaces": CLEAN.replace("\t", "\u00a0"),
    "no semicolons": CLEAN.replace(";", ""),
    "one line a table": CLEAN.replace("\n\t", " "),
    "continuation": changed("\t1.5\t", "\t1.5 ... the load\n\t"),
    "block comment": changed("mpc.gen =", "%{\nmpc.baseMVA = 1;\n%{\nnested\n%}\n'\n%}\nmpc.gen ="),
    "commented row": changed("\t7\t1", "% 5 1 0 ] ;\n\t7\t1"),
    "struct name": CLEAN.replace("mpc", "net"),
    "script": changed("function mpc = feeder\n", ""),
    "function form": changed("mpc = feeder", "[mpc] = my-feeder()") + "end\n",
    "after return": CLEAN + "return\nmpc.baseMVA = 1;",
    "names": CLEAN + "mpc.bus_name = {'it''s 100% ];'; \"b\"\n 'c' };",
    "solved columns": CLEAN.replace("0.95;", "0.95 20 0 0 0;")
    + "mpc.f = 3; mpc.order.state = 'e';",
    "version 1": changed("mpc = feeder", "[baseMVA, bus, gen, branch, areas, gencost] = f")
    .replace("mpc.version = '2';", "areas = [1 1];")
    .replace("mpc.", "")
    .replace("\t0\t1;", "\t0\t1 5 6 7 8 0 0;"),
    "arithmetic": changed("\t1.5\t-0.5", "\t1 + 1/2 -2^-1").replace("= 10;", "= sqrt(4) * 5e0;"),
    "edits": changed("\t0.4\t", "\t99\t")
    + "define_constants; mpc.bus(end, QD) = .4; if 0, mpc.baseMVA = 1; end",
    "added and deleted rows": CLEAN
    + "mpc.gen = [mpc.gen; mpc.gen]; mpc.gen(2, :) = []; mpc.dcline = [];",
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_a_file_as_saved_reads_like_a_clean_one(content):
    np.testing.assert_equal(numbers(read(content)), numbers(read(CLEAN)))


def test_any_extension_and_standard_input(tmp_path, monkeypatch):
    for name in ("A.M", "a.txt", "a b"):
        (tmp_path / name).write_text(CLEAN, encoding="utf-8")
        assert len(radopf.read(tmp_path / name).bus) == 3
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert radopf.read("-").bus.id.tolist() == [1, 2, 7]


def test_unit_conversions_of_matpowers_feeders(matpower_data):
    feeder = radopf.read(matpower_data / "case33bw.m")
    assert feeder.branch.r[0] == pytest.approx(0.0922 / (12.66**2 / 10))
    assert feeder.bus.pd.sum() == pytest.approx(3.715)
    with_power_factor = radopf.read(matpower_data / "case141.m").bus
    assert with_power_factor.qd.sum() / with_power_factor.pd.sum() == pytest.approx(
        np.tan(np.arccos(0.85))
    )
    assert radopf.read(matpower_data / "case533mt_hi.m").base_mva == 50 / 3


@pytest.mark.parametrize("name", ["case9", "case14", "case30pwl"])
def test_pypower_dicts_read_like_the_files(name, matpower_data):
    ours, theirs = radopf.read(matpower_data / f"{name}.m"), radopf.read(getattr(pypower, name)())
    np.testing.assert_equal(numbers(ours)[2], numbers(theirs)[2])
    assert ours.p_cost.at(ours.gen.pmax) == pytest.approx(theirs.p_cost.at(ours.gen.pmax))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN + "system('touch x');",
            r"line 20: the statement that begins 'system' is not supported",
        ),
        (CLEAN + "switch 3\ncase 3\nmpc.bus = 0;\nend", r"line 20: 'switch' is not supported"),
        (CLEAN + "mpc = scale_load(2, mpc);", r"line 20: 'scale_load' is not"),
        (CLEAN + "mpc.bus(:, PD) = 0;", r"line 20: 'PD' is not defined"),
        (CLEAN + "mpc.baseMVA = mpc.bus(9, 1);", r"line 20: a subscript is outside"),
        (CLEAN + "mpc.dcline = [1 2 1 10];", r"line 20: dcline: DC lines"),
        (CLEAN + "mpc.storage = [1 2];", r"line 20: storage"),
        (CLEAN + "mpc.A = [1 2];", r"line 20: A: user constraints"),
        (
            changed("\t1.5\t", "\t1.5\t3\t"),
            r"line 7: mpc.bus row 2 has 14 values where the others have 13",
        ),
        (changed("\t1.5\t", "\t1.5.2\t"), r"line 7: .*1.5.2"),
        (changed("\t1.5\t", "\tNaN\t"), r"line 7: bus row 2, pd: is not a number"),
        (changed("\t7\t1", "\t2\t1"), r"line 8: bus row 3, id: bus 2 is already in row 2"),
        (changed("\t7\t1", "\t7.5\t1"), r"bus row 3, BUS_I: 7.5 is not a whole number"),
        (changed("\t2\t7", "\t2\t8"), r"line 15: branch row 2, to_bus: there is no bus 8"),
        (changed("0.03\t0.04", "0\t0"), r"branch row 2, x: the impedance is zero"),
        (changed("9\t-9", "-9\t9"), r"gen row 1, qmin: no value lies between qmin 9 and qmax -9"),
        (changed("2\t20\t0", "3\t-1\t20\t0"), r"line 18: gencost row 1, cost: is not convex"),
        (
            changed("2\t0\t0\t2\t20\t0", "1 0 0 3 0 0 1 9 2 10"),
            r"gencost row 1, cost: is not convex",
        ),
        (changed("2\t20\t0", "3\t20\t0"), r"gencost row 1, NCOST: 3 does not fit"),
        (
            changed("0\t1;\n];\nmpc.gencost", "0\t0;\n];\nmpc.gencost"),
            r"bus 7 has load, but no generator",
        ),
        (CLEAN[: CLEAN.index("\t2\t7")], r"the '\[' on line 13 is never closed"),
        (changed("mpc.gen =", "mpc.gens ="), r"defines no gen"),
        ("", r"not a MATPOWER case"),
        ('{"a": ', r"line 1: invalid JSON"),
        (b"\x89PNG\0\1\2" + bytes(range(1, 200)), r"not a text file"),
        ("x = " + "(" * 10_000, r"nesting is deeper than the limit"),
        ("x = 1" + "+1" * 10_000, r"nesting is deeper than the limit"),
        ("x = zeros(1e6, 1e6);", r"limit of 30,000,000 entries"),
        ("x = 1:1e18;", r"limit of 30,000,000 entries"),
        ("x = 1; x(1e7, 1e7) = 1;", r"limit of 30,000,000 entries"),
        ("x = 1;" + "x = [x x];" * 60, r"limit of 30,000,000 entries"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "bytes",
)
def test_errors_name_the_file_the_place_and_the_cause(content, message):
    with pytest.raises(InputError, match=r"(?s)^case\.m: .*" + message):
        read(content)


def test_all_faults_are_listed_at_once():
    with pytest.raises(InputError) as caught:
        read(
            changed("\t1.5\t", "\tNaN\t")
            .replace("0.03\t0.04", "0\t0")
            .replace("9\t-9", "-9\t9")
            .replace("\t7\t1", "\t7\t6")
        )
    assert len(caught.value.faults) == 4


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 256 MB"):
        radopf.read(tmp_path / "huge.m")


def test_warnings_about_units(matpower_data):
    text = (matpower_data / "case33bw.m").read_text()
    assert read(text).warnings == ()
    assert "ohms" in " ".join(read(text.replace("/ (Vbase^2 / Sbase)", "")).warnings)
    assert "kW" in read(text.replace("[PD, QD]) / 1e3", "[PD, QD])")).warnings[0]
    assert "'extra' is not known" in read(CLEAN + "mpc.extra = 1;").warnings[0]


def mat_bytes(variables, **options):
    scipy.io.savemat(buffer := io.BytesIO(), variables, **options)
    return buffer.getvalue()


def test_mat_files():
    fields = case_fields(read(CLEAN))
    for variables in (
        {"mpc": fields},
        {"other": fields, "x": 1},
        {k: v for k, v in fields.items() if k != "version"},
    ):
        np.testing.assert_equal(
            numbers(read(mat_bytes(variables, do_compression=True))), numbers(read(CLEAN))
        )
    with pytest.raises(InputError, match="-v7"):
        read(b"MATLAB 7.3 MAT-file" + bytes(200))
    with pytest.raises(InputError, match="damaged"):
        read(mat_bytes({"mpc": fields})[:400])


WORDS = [
    *"[]{}(),;:'\"=+-*/^.~&<\n %1",
    "mpc.bus",
    "mpc.gen",
    "end",
    "if ",
    "...",
    "1e9",
    "Inf",
    "NaN",
    "x",
    "zeros(",
    "[]",
    "0",
]
EDITS = st.lists(
    st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 4), st.sampled_from(WORDS)), max_size=3
)


def reads_or_refuses(content):
    try:
        return isinstance(read(content), radopf.Network)
    except InputError as error:
        return str(error).startswith("case.m: ")


@given(
    st.binary() | st.lists(st.sampled_from(WORDS)).map(lambda words: CLEAN + "x=" + "".join(words))
)
def test_any_bytes_give_a_network_or_our_error(content):
    assert reads_or_refuses(content)


@given(EDITS)
def test_any_edit_gives_a_network_or_our_error(edits):
    text = CLEAN
    for at, length, word in edits:
        text = text[:at] + word + text[at + length :]
    assert reads_or_refuses(text)


@given(st.lists(st.tuples(st.integers(128, 1500), st.integers(0, 255)), max_size=3))
def test_any_damage_to_a_mat_file_gives_a_network_or_our_error(edits):
    data = bytearray(mat_bytes({"mpc": case_fields(read(CLEAN))}))
    for at, byte in edits:
        with contextlib.suppress(IndexError):
            data[at] = byte
    assert reads_or_refuses(bytes(data))


def test_building_and_changing_a_network():
    net = radopf.NetworkBuilder(base_mva=10)
    for bus, pd, qd in ((1, 0, 0), (2, 1.5, -0.5), (7, 2, 0.4)):
        net.add_bus(bus, pd=pd, qd=qd, vmin=0.95, vmax=1.05, base_kv=11, reference=bus == 1)
    net.add_gen(1, qmin=-9, qmax=9, price=20)
    net.add_branch(1, 2, r=0.01, x=0.02)
    net.add_line(2, 7, r_ohm=0.363, x_ohm=0.484)
    network = net.build()
    assert radopf.solve(network).objective == pytest.approx(radopf.solve(read(CLEAN)).objective)
    assert (network.with_buses(7, pd=3).bus.pd[2], network.bus.pd[2]) == (3, 2)
    for edit, message in (
        (lambda: network.with_buses(9, pd=1), "there is no bus 9"),
        (lambda: network.with_gens(4, pmax=1), "gen rows run from 0 to 0"),
        (lambda: network.with_gens(p_max=1), "unknown field 'p_max'"),
        (lambda: network.with_branches(1, in_service=False), "bus 7 has load"),
    ):
        with pytest.raises(InputError, match=message):
            edit()
