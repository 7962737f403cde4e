"""A bar shows where someone is watching, and nowhere else."""

import io
import re
import sys
import threading

import nbformat
import pytest
from nbclient import NotebookClient

from salib_constrained import analyze, report, sample
from salib_constrained._utils import messages as _progress
from salib_constrained._utils.messages import in_stages, stage, working
from tests.support.cases import box

X = sample.feasible.sample(box("ab"), 40, seed=1)


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.terminal, self.written = terminal, threading.Event()

    def isatty(self):
        return self.terminal

    def write(self, text):
        self.written.set()
        return super().write(text)


@pytest.mark.fresh_fits
@pytest.mark.parametrize("terminal", [True, False])
def test_an_analysis_and_a_report_show_a_bar_only_on_a_terminal(
    terminal, monkeypatch, folder
):
    monkeypatch.setattr(_progress, "DELAY", 0)
    monkeypatch.setattr(sys, "stderr", screen := Screen(terminal))
    report("r.html", analyze.surrogate.analyze(box("ab"), X, X @ [1, 2]))
    tasks = set(re.findall(r"\r(\w[^:\r]*): +\d+%", screen.getvalue()))
    assert tasks == ({"Analysing", "Writing the report"} if terminal else set())
    assert not screen.getvalue().rstrip("\r").rpartition("\r")[2].strip()


def test_the_clock_goes_on_during_one_long_step_and_ends_after_an_error(monkeypatch):
    monkeypatch.setattr(_progress, "DELAY", 0.01)
    monkeypatch.setattr(sys, "stderr", screen := Screen(terminal=True))
    with pytest.raises(KeyError), working("Outer"), working("Inner"):
        for _ in in_stages("ab"):
            with stage(0.5):
                pass
            screen.written.clear()
            assert screen.written.wait(60)
            screen.written.clear()
            assert screen.written.wait(60)
            raise KeyError
    assert "Outer:  25%" in screen.getvalue()
    assert "Inner" not in screen.getvalue()
    assert not [each for each in threading.enumerate() if "tick" in each.name]


def test_a_warning_still_points_at_the_users_line():
    fitted = analyze.surrogate.analyze(box("ab"), X, X @ [1, 2]).surrogate
    with pytest.warns(UserWarning, match="outside the domain") as caught:
        fitted.predict([[2, 2]])
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_a_notebook_shows_the_bar_and_keeps_nothing_of_it(folder):
    code = """
from salib_constrained import analyze, sample
from salib_constrained._utils import messages
messages.DELAY = 0
problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
X = sample.feasible.sample(problem, 40, seed=1)
result = analyze.surrogate.analyze(problem, X, X[:, 0])
"""
    shown = []

    class Watcher(NotebookClient):
        def process_message(self, message, *rest):
            shown.append(message["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(message, *rest)

    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    Watcher(notebook, timeout=300).execute()
    assert any(each.startswith("Analysing") for each in shown)
    assert not any(each.get("data", "text") for each in notebook.cells[0].outputs)
