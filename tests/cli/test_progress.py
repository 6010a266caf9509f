"""Progress in a log, and on a terminal."""

import itertools

from aedes_fem.cli import console


def test_a_day_long_run_adds_ten_plain_lines_to_a_log(capsys, monkeypatch):
    seconds = itertools.count()
    monkeypatch.setattr(console.time, "monotonic", lambda: next(seconds))
    with console.progress_bar("day") as progress:
        for day in range(86_401):
            progress(day / 100, 864)
    log = capsys.readouterr().err
    assert "\r" not in log
    assert log.splitlines()[0] == "day 0 of 864 [00:11]"
    assert log.splitlines()[-1].startswith("day 864 of 864 [24:00:")
    assert len(log.splitlines()) == 10


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with console.progress_bar("day") as progress:
        progress(1, 4)
    assert " 25%|" in capsys.readouterr().err
