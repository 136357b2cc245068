"""Reading, solving and drawing leave the caller's process as it was, also from threads."""

import gc
import logging
import os
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest
from matplotlib.figure import Figure

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint.formats.tables import workbook


def process_state():
    return {
        "filters": list(warnings.filters),
        "rcParams": dict(dict.items(matplotlib.rcParams)),
        "environment": dict(os.environ),
        "logging": (logging.root.level, list(logging.root.handlers), logging.root.manager.disable),
        "others": (os.getcwd(), signal.getsignal(signal.SIGINT), gc.isenabled(), sys.stdout),
    }


def test_two_readings_of_a_workbook_that_overlap_silence_nothing(tmp_path, monkeypatch):
    tiepoint.convert("baran33", file := tmp_path / "case.xlsx")
    tiepoint.read_case(file)
    cells, before = workbook._xlsx_cells, process_state()
    first_in, second_in = threading.Event(), threading.Event()

    def in_turn(*arguments):  # the first to begin is the first to end
        if first_in.is_set():
            second_in.set()
            first.result()
        else:
            first_in.set()
            second_in.wait()
        return cells(*arguments)

    monkeypatch.setattr(workbook, "_xlsx_cells", in_turn)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(tiepoint.read_case, file)
        first_in.wait()
        tiepoint.read_case(file)
    assert process_state() == before


def test_what_the_caller_sets_while_a_report_is_drawn_stays(tmp_path, monkeypatch):
    result, save = tiepoint.solve(plain_feeder(0)), Figure.savefig

    def meanwhile(figure, *arguments, **options):
        matplotlib.rcParams["lines.linewidth"] = 7
        warnings.filterwarnings("error", "the caller's own")
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", meanwhile)
    with matplotlib.rc_context({"svg.fonttype": "path"}):
        tiepoint.save_report(result, tmp_path / "page.html")
        assert [matplotlib.rcParams[key] for key in ("lines.linewidth", "svg.fonttype")] == [
            7,
            "path",
        ]
    with pytest.raises(UserWarning):
        warnings.warn("the caller's own", stacklevel=1)


@pytest.mark.slow
def test_whole_solves_in_threads_leave_no_trace(tmp_path):
    def work(number):
        tiepoint.convert(plain_feeder(number), file := tmp_path / f"{number}.xlsx")
        tiepoint.solve(file, report=tmp_path / f"{number}.html", formulation="socp")

    work(0)  # importing SciPy adds filters of its own
    before = process_state()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))
    assert process_state() == before
