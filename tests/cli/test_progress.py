"""The progress line of a search whose gap has stopped closing."""

import radopf
from radopf._cli.progress import ProgressLine


def lines(gaps, kind="cost", over_time=False):
    """One for each second, of a search with these gaps below a cost of 200."""
    line, shown = ProgressLine(over_time), []
    for second, gap in enumerate(gaps):
        line.note(now := radopf.Progress(second, 3, 200 * (1 - gap), 200.0, gap, kind))
        shown.append(line.text(now))
    return shown


def test_a_stuck_gap_says_what_it_is_worth_and_how_to_end():
    shown = lines([0.01, 0.001] + [0.000126] * 30)
    assert "stuck" not in "".join(shown[:10])
    assert shown[-1] == (
        "31 s  stuck at 0.0126% = 0.025 $/h. Ctrl-C keeps the result. Try --gap 0.00013"
    )
    assert "0.025 MWh." in lines([0.000126] * 30, "losses", over_time=True)[-1]


def test_a_gap_that_goes_on_closing_is_not_stuck():
    assert "stuck" not in "".join(lines([0.1 * 0.97**second for second in range(200)]))
    assert "stuck" not in lines([0.01] * 30 + [0.005])[-1]


def test_progress_names_the_objective():
    for solve, case, kind in (
        (radopf.solve, "pv_feeder", "cost"),
        (radopf.solve, "rooftops", "source"),
        (radopf.reconfigure, "tied_feeders", "cost"),
    ):
        solve(case, progress=(seen := []).append)
        assert {now.objective_kind for now in seen} == {kind}
