"""Long steps say how far they have come, and threads change no result."""

import contextlib
import threading

import pytest
from helpers import EXAMPLE

import butterfish_sca as bsca
from butterfish_sca.cli import display
from butterfish_sca.runtime import progress, threads
from butterfish_sca.runtime.progress import reported_to
from butterfish_sca.studies.diagnostics import retrospective


def test_a_fit_names_its_steps_and_their_shares(monkeypatch):
    monkeypatch.setattr(progress, "WORTH_TELLING", -1)
    said = []
    bsca.fit(EXAMPLE / "run.toml", progress=said.append)
    assert said[0] == "Preparing the model" and any(text.startswith("Fitting: step 1, nll") for text in said)
    assert said.index("Hessian: 100%") < said.index("Standard errors: 100%")


@pytest.mark.parametrize("is_shared", [True, False])
def test_items_come_back_in_order(monkeypatch, is_shared):
    monkeypatch.setattr(threads, "ALL_CORES", 3)
    monkeypatch.setattr(threads, "WORTH_THREADS", -1)
    monkeypatch.setattr(progress, "WORTH_TELLING", -1)
    said = []
    with reported_to(said.append), contextlib.nullcontext() if is_shared else threads.on_one_core():
        found = list(threads.map_in_order("Squares", lambda n: (n * n, threading.get_ident()), range(50)))
    assert [square for square, _ in found] == [n * n for n in range(50)]
    assert (len({thread for _, thread in found}) > 1) == is_shared
    assert said == [f"Squares: {2 * n}%" for n in range(1, 51)]


def test_work_done_meanwhile_gives_its_error_to_whoever_waits():
    assert threads.meanwhile(threads.cores)() == 1
    with pytest.raises(ZeroDivisionError):
        threads.meanwhile(lambda: 1 / 0)()


def test_python_does_not_leave_under_work_that_is_done_meanwhile():
    assert not threads.meanwhile(lambda: threading.current_thread().daemon)()


@pytest.mark.parametrize("adjusted", [False, True])
def test_projections_beside_the_peels_are_those_after_them(monkeypatch, adjusted):
    monkeypatch.setattr(threads, "ALL_CORES", 2)
    monkeypatch.setattr(retrospective, "Z90", 0.0)  # any pattern is then major, which projections must warn of
    changes = {"retrospective": {"peels": 2}, "projection": {"simulations": 200, "retro_adjusted": adjusted}}
    beside, after = (bsca.fit(EXAMPLE / "run.toml", changes, compute=each) for each in (None, bsca.Compute(1)))
    assert beside.warnings == after.warnings and list(beside.tables) == list(after.tables)
    assert any("take no account of the major" in text for text in beside.warnings) != adjusted
    assert all(table.equals(after.tables[name]) for name, table in beside.tables.items())


def test_a_long_silence_is_broken(monkeypatch):
    lines, reminded = [], threading.Event()

    def record(text, **_):
        lines.append(text)
        if "so far" in text:
            reminded.set()

    monkeypatch.setattr(display, "LONGEST_SILENCE", 0.03)
    monkeypatch.setattr(display, "print", record, raising=False)
    shown = display.Display()
    shown.say("Compiling")
    with shown.shown():
        assert reminded.wait(60)
    assert lines[0] == "Compiling" and lines[1].startswith("Compiling (")
