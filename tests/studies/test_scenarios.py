"""Scenario files as people keep them, and what a batch's rows and summary tell."""

import datetime
import re
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import radopf
from radopf._studies.scenarios.reading import ScenarioInput, read_scenarios


def read(path, decimal=None, **more):
    """The scenarios of a case with one generator, whose price needs no selection."""
    found = read_scenarios(
        radopf.read("two_bus_one_gen"), ScenarioInput(path, None, decimal, **more)
    )
    return replace(found, values=found.values.ravel())


def table(tmp_path, text, decimal=None):
    (path := tmp_path / "steps.csv").write_text(text, "utf-8")
    return read(path, decimal)


@pytest.mark.parametrize(
    ("cells", "decimal"),
    [
        (["1,250.5", "1,250"], None),
        (["1.250,5", "1.250"], None),
        (["1 250,5", "1\u00a0250"], None),
        (["1'250.5", "1'250"], None),
        (["1250.5", "1,250"], "."),
    ],
)
def test_grouped_thousands(tmp_path, cells, decimal):
    text = "price;Remarks\n" + "".join(f"{cell};see 1,2\n" for cell in cells)
    assert table(tmp_path, text, decimal).values.tolist() == [1250.5, 1250]


def test_doubtful_thousands_are_not_guessed(tmp_path):
    with pytest.raises(radopf.InputError, match="--decimal"):
        table(tmp_path, "name;price\na;1,250\nb;0.5\n")
    assert list(table(tmp_path, "name;price\na;12,50.5\nb;1.250.5\nc;2\n").faults) == [0, 1]


def test_unquoted_thousands_do_not_hide_in_the_remarks(tmp_path):
    assert list(table(tmp_path, "name,price,notes\na,900,2027\nb,1,250\nc,1,250.5,\n").faults) == [
        1,
        2,
    ]


def test_a_workbook_reads_like_its_csv(cli, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    sheet = book.create_sheet("Steps")
    for row in (
        ["Feeder 7"],
        [],
        ["time", "load_scale", "note"],
        [datetime.date(2027, 1, 2), 1.125],
    ):
        sheet.append(row)
    sheet.append(["noon", "=1/2", 'a "formula"\nwith no saved value'])
    book.save("steps.xlsx")
    batch = radopf.solve_batch("pv_feeder", "steps.xlsx", jobs=1)
    same = radopf.solve_batch("pv_feeder", {"load_scale": [1.125]}, jobs=1)
    assert batch.label[0].startswith("2027-01-02") and batch.objective[0] == same.objective[0]
    assert batch.message[1].startswith("line 5, load_scale: its formula has no saved value")
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "steps.xlsx").read_bytes()[:900])
    assert "is damaged" in cli("batch", "pv_feeder", "-s", "cut.xlsx", "-o", "out.csv").err


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("name,pd_scale\nЗима,1\n".encode("cp1251"), "another code page"),
        ("name,pd_scale\nGröße Süd,1\n".encode("cp1252"), ""),
        (b"name,pd\nnight,0.01\n", "gives every bus this load"),
    ],
)
def test_doubtful_scenarios_get_a_warning(cli, tmp_path, content, warning):
    (tmp_path / "steps.csv").write_bytes(content)
    done = cli("batch", "pv_feeder", "-s", "steps.csv", "-o", "out.csv", "-q")
    assert done.code == 0 and warning in done.err and bool(done.err) == bool(warning)


def test_rows_tell_the_engineers_figures(cli, tmp_path):
    (tmp_path / "steps.csv").write_text(
        "vmax,vmin,load_scale\n1.04,0.9,1\n1.06,0.9,1\n1.06,1.02,4\n"
    )
    radopf.write(network := radopf.read("pv_feeder").with_branches(1, rate=40), "case.m")
    summary = cli(
        "batch", "case.m", "-s", "steps.csv", "-o", "out.csv", "--diagnose", "--json", "-j1"
    ).json
    frame = radopf.Batch.load("out.csv").to_pandas()
    for (_, row), vmax in zip(frame.iterrows(), (1.04, 1.06), strict=False):
        alone = radopf.solve(network.with_buses(network.bus.id[1:], vmin=0.9, vmax=vmax))
        assert (row.objective, row["pg:2"]) == (alone.objective, alone.gen.pg[1])
        assert (row.curtailed, row.loading_max) == (alone.curtailed, alone.branch.loading[1])
        assert row.vm_max_bus == alone.bus.id[alone.bus.vm.argmax()] and not row.reason
    assert frame.status[2] == "infeasible" and "are below Vmin" in frame.reason[2]
    assert summary["total_curtailed"] == pytest.approx(np.nansum(frame.curtailed))
    assert summary["vm_max"] == frame.vm_max.max()


def workbook(tmp_path, *sheets, hidden=(), is_open=0):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number}")
        sheet.sheet_state = "hidden" if number in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.active = is_open
    book.save(path := tmp_path / "steps.xlsx")
    return path


def prices(path, decimal=None):
    return read(path, decimal)


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_workbooks_numbers_have_no_decimal_mark(tmp_path, decimal):
    path = workbook(tmp_path, [["price"], [12.375], ["2.500,5"], [1e-7], ["0,25"]])
    assert prices(path, decimal).values.tolist() == [12.375, 2500.5, 1e-7, 0.25]


@pytest.mark.parametrize(
    ("saved", "is_computed", "rows", "faults"),
    [
        (b"><f>A2+5</f><v></v>", True, 3, [1]),
        (b"><f>A2+5</f><v>0</v>", False, 3, [1]),  # as writers that cannot compute leave it
        (b"><f>A2+5</f><v>0</v>", True, 3, []),
        (b' t="str"><f>A2+5</f><v></v>', True, 2, []),  # a formula that gave an empty text
    ],
)
def test_a_row_of_formulas_counts_by_its_saved_values(tmp_path, saved, is_computed, rows, faults):
    with zipfile.ZipFile(path := workbook(tmp_path, [["price"], [1], ["=A2+5"], [3]])) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            data = re.sub(rb"><f>A2\+5</f><v ?/?>(</v>)?", saved, data)
            archive.writestr(
                name,
                data.replace(
                    b"fullCalcOnLoad", b"fullPrecision" if is_computed else b"fullCalcOnLoad"
                ),
            )
    table = prices(path)
    assert (len(table.labels), list(table.faults)) == (rows, faults)


@pytest.mark.filterwarnings("error")
def test_the_sheet_that_is_read(tmp_path):
    first, second, notes = [["price"], [1]], [["price"], [2]], [["See May's prices."]]
    assert prices(workbook(tmp_path, first, second, notes, hidden=[0], is_open=2)).values[0] == 2
    assert prices(workbook(tmp_path, first, second, is_open=1)).values[0] == 2
    with pytest.warns(UserWarning, match="the sheet 'S0' was read, and not 'S1'"):
        prices(workbook(tmp_path, first, second, notes, is_open=2))
    with pytest.warns(UserWarning, match="although it is hidden"):
        prices(workbook(tmp_path, first, notes, hidden=[0], is_open=1))
