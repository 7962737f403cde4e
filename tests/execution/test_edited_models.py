"""However a model is written, a checkpoint notices an edit of it, and nothing else."""

import importlib
import re
import runpy
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from IPython.core.interactiveshell import InteractiveShell

pytestmark = pytest.mark.usefixtures("folder")
HEAD = """import argparse, collections, dataclasses, enum, functools, pathlib, types
import numpy as np, pandas as pd
from scipy import interpolate, sparse, stats
"""
CALL = """
from salib_constrained import evaluate
X = np.arange(8.0).reshape(4, 2)
Y = evaluate(model, X, checkpoint="log", vectorized=False)
"""
HELPER = "K = §\ndef scaled(x): return K * x"
# The edit is a 2 for a 1 at the section sign, or the second of «this|that».
EDITS = {
    "its own code": "def model(x): return § * x[0]",
    "an operator": "def model(x): return x[0] ¶ x[1]",
    "a lambda": "model = lambda x: x[0] + §",
    "a default": "def model(x, k=§): return k * x[0]",
    "a keyword's default": "def model(x, *, k=§): return k * x[0]",
    "a global": "K = §\ndef model(x): return K * x[0]",
    "a global in a comprehension": "K = §\ndef model(x): return sum(K * v for v in x)",
    "a helper": "def f(v): return v**§\ndef model(x): return f(x[0])",
    "a cached helper": "@functools.cache\ndef f(v): return §\nmodel = lambda x: f(1)",
    "a closure": "def make(k): return lambda x: k * x[0]\nmodel = make(§)",
    "a partial": "model = functools.partial(lambda k, x: k * x[0], §)",
    "a function in a list": "fs = [abs, lambda v: §]\nmodel = lambda x: fs[1](x)",
    "a decorated function": """
def logged(f):
    return functools.wraps(f)(lambda x: f(x))
@logged
def model(x): return § * x[0]""",
    "a method of a class that it makes": """
class Tank:
    def level(self, x): return § * x[0]
def model(x): return Tank().level(x)""",
    "a base class": """
class Base:
    @staticmethod
    def k(): return §
class Tank(Base): pass
def model(x): return Tank.k()""",
    "a property": "class T:\n  k = property(lambda _: §)\nmodel = lambda x: T().k",
    "a class attribute": "class Tank:\n  k = §\ndef model(x): return Tank().k",
    "a callable object": """
class Model:
    __slots__ = ["k"]
    def __init__(self, k): self.k = k
    def __call__(self, x): return self.k
model = Model(§)""",
    "a bound method": """
@dataclasses.dataclass
class Tank:
    k: float
    def run(self, x): return self.k
model = Tank(§).run""",
    "a dataclass's default": """
@dataclasses.dataclass
class Settings:
    k: float = §
def model(x): return Settings().k""",
    "a namespace": "s = types.SimpleNamespace(k=§)\ndef model(x): return s.k",
    "argparse": "args = argparse.Namespace(k=§)\ndef model(x): return args.k",
    "a new attribute": "s = types.SimpleNamespace(k§=1)\nmodel = lambda x: id(s) * 0",
    "a named tuple": "p = collections.namedtuple('P', 'k')(§)\nmodel = lambda x: p.k",
    "an enum": "E = enum.Enum('E', {'K': §})\nmodel = lambda x: E.K.value",
    "a dict that it also writes to": """
state = {"k": §, "calls": 0}
def model(x):
    state["calls"] += 1
    return state["k"]""",
    "an array": "w = np.r_[np.zeros(5000), §]\ndef model(x): return w.sum()",
    "a long list": "w = [0] * 5000 + [§]\ndef model(x): return sum(w)",
    "a DataFrame": "t = pd.DataFrame({'k': [0.5, §]})\nmodel = lambda x: t.k.sum()",
    "a distribution": "d = stats.norm(§)\ndef model(x): return d.cdf(x[0])",
    "a spline": "f = interpolate.CubicSpline([0, 9], [0, §])\nmodel = lambda x: f(1)",
    "a library's function": "f = [0, np.sin, np.cos][§]\nmodel = lambda x: f(x[0])",
    "the order of its parameters": """
def rate(«k, c|c, k»): return k - 2 * c
def model(x): return rate(x[0], x[1])""",
    "the name of a keyword": """
def rate(k=0, c=0): return k - c
def model(x): return rate(«k|c»=x[0])""",
    "a transposed matrix": "A = np.eye(2, k=1)«|.T»\nmodel = lambda x: (A @ x)[0]",
    "nested lists": "w = «[[1, 2], [3]]|[[1], [2, 3]]»\nmodel = lambda x: w[1][0]",
    "a mask": "w = np.ma.array([1, 2], mask=[«0|1», 0])\nmodel = lambda x: w.sum()",
    "a frozen dict": "s = types.MappingProxyType({'k': §})\nmodel = lambda x: s['k']",
    "a module under the same alias": "import «math|numpy» as m\nmodel = lambda x: m.e",
    "a setting read by eval": "K, RATE = §, 'K * x[1]'\nmodel = lambda x: eval(RATE)",
    "a setting read by its name": "K1 = §\nmodel = lambda x: globals()[f'K{1}']",
    "a setting that its pickle leaves out": """
class Model:
    def __init__(self): self.k = §
    def __getstate__(self): return {}
    def __call__(self, x): return self.k
model = Model()""",
    "a setting that another variable is given": """
last, settings = None, types.SimpleNamespace(k=§)
def model(x):
    global last
    before, last = last, settings
    return settings.k""",
    "a dict that holds itself": "s = {'k': §}\ns['s'] = s\nmodel = lambda x: s['k']",
    "a long table of objects": """
rows = [types.SimpleNamespace(k=k) for k in [*range(3000), §]]
model = lambda x: rows[-1].k""",
    "a factorised matrix": """
solve = sparse.linalg.factorized(sparse.csc_array([[§., 0.5], [0, 1]]))
def model(x): return solve(x)""",
    "a ufunc of its own": """
f = np.frompyfunc(lambda v: § * v, 1, 1)
def model(x): return f(x[1])""",
    "an array that it also writes to": """
state = np.array([§., 0])
def model(x):
    state[1] += 1
    return state[0] * x[1]""",
    "a context variable": """
import contextvars
K = contextvars.ContextVar("K", default=§)
def model(x): return K.get() * x[1]""",
    "a name that getattr reads": """
import sys
K = §
def model(x): return getattr(sys.modules[__name__], "K") * x[1]""",
    "a hidden setting of a stochastic model": """
K, rng = §, np.random.default_rng()
def model(x): return eval("1e6 * K") + rng.normal()""",
    "another module": "import helper\ndef model(x): return helper.scaled(x[0])",
    "an import as it runs": "def model(x):\n  import helper\n  return helper.K",
}
SAME = {
    "a count of its calls": """
calls = 0
def model(x):
    global calls
    calls += 1
    return x[0]""",
    "a history": "seen = []\ndef model(x):\n  seen.append(x)\n  return x[0]",
    "a cache of its own": """
known = {}
def model(x): return known.setdefault(int(x[0]), x[0])""",
    "an object that is set up in its first run": """
class Model:
    def __call__(self, x):
        self.mesh = getattr(self, "mesh", np.ones(3))
        return x[0]
model = Model()""",
    "a cached helper": "f = functools.cache(lambda v: v)\nmodel = lambda x: f(x[0])",
    "an unseeded generator": "g = np.random.default_rng()\nmodel = lambda x: "
    "g.random()",
    "a comment": "def model(x):\n  # Version §.\n  return x[0]",
    "a docstring": "def model(x):\n  'Version §.'\n  return x[0] + 1",
    "the layout": "def model(x): return (x[0] +¤1)",
    "a global that it does not read": "PLOT = §\ndef model(x): return x[0]",
    "a function that it does not call": "def plot(): return §\nmodel = lambda x: x[0]",
    "a global that its formula does not name": """
PLOT, RATE = §, '2 * x[0]'
def model(x): return eval(RATE)""",
    "an array's layout": "A = np.eye(2, k=1, order='«C|F»')\nmodel = lambda x: A[0, 1]",
    "a new docstring": "def model(x):\n  «|'Doubles.'»\n  return x[0] * 2",
    "a comment above a dataclass": """«|# The settings.
»
@dataclasses.dataclass
class Settings:
    k: float = 1.0
def model(x: np.ndarray) -> float: return Settings().k""",
    "a lock and a logger": """
import logging, threading
lock, log = threading.Lock(), logging.getLogger("mine")
def model(x):
    with lock:
        log.debug("run")
    return x[0]""",
}


def version(text, number):
    marks = {"§": str(number), "¶": "+-"[number - 1], "¤": " \n"[number - 1]}
    text = re.sub(r"«(.*?)\|(.*?)»", rf"\{number}", text, flags=re.DOTALL)
    return text.translate(str.maketrans(marks))


@pytest.fixture(params=["script", "notebook"])
def said_by(request, monkeypatch, folder):
    """A function that runs one version of a model, and returns the warnings."""
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
    monkeypatch.setenv("IPYTHONDIR", str(folder))
    monkeypatch.setattr(InteractiveShell, "init_history", lambda _: None)
    shell = InteractiveShell() if request.param == "notebook" else None

    def said(text, number, defined=False):
        Path("helper.py").write_text(version(HELPER, number))
        monkeypatch.delitem(sys.modules, "helper", raising=False)
        importlib.invalidate_caches()
        cells = [HEAD, version(text, number), CALL]
        Path("study.py").write_text("\n".join(cells))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for cell in cells[2 * defined :] if shell else ():
                shell.run_cell(cell, silent=True).raise_error()
            if not shell:
                runpy.run_path("study.py", run_name="__main__")
        return [str(e.message) for e in caught if e.category is UserWarning]

    yield said
    sys.modules.pop("helper", None)


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_warned_of(name, said_by):
    assert said_by(EDITS[name], 1) == []
    assert said_by(EDITS[name], 1) == []
    (said,) = said_by(EDITS[name], 2)
    assert "another model" in said


@pytest.mark.parametrize("name", SAME)
def test_what_leaves_it_the_same_is_quiet_and_stores_nothing(name, said_by):
    assert said_by(SAME[name], 1) == []
    stored = Path("log").read_bytes()
    assert said_by(SAME[name], 1, defined=True) == []
    assert said_by(SAME[name], 2) == []
    assert Path("log").read_bytes() == stored


@pytest.mark.slow
def test_a_new_process_in_a_moved_folder_is_quiet():
    model = """
import helper
DATA, KINDS = pathlib.Path(__file__).parent / "data", {"sand", "clay", "silt", "loam"}
def model(x): return helper.scaled(x[0]) + len(KINDS) + DATA.exists() + ("a" in {"b",
"c"})
"""
    Path("first").mkdir()
    Path("first/study.py").write_text(HEAD + model + CALL)
    Path("first/helper.py").write_text(version(HELPER, 1))
    command = [sys.executable, "-W", "error::UserWarning", "study.py"]
    subprocess.run(command, cwd="first", check=True)
    stored = Path("first/log").read_bytes()
    shutil.move("first", "second")
    subprocess.run(command, cwd="second", check=True)
    assert Path("second/log").read_bytes() == stored
