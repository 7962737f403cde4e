"""Programs as real solvers are: old files, narrow fields, tables against time."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from salib_constrained import Program, analyze, evaluate, sample
from salib_constrained._execution.models import program as command
from salib_constrained._execution.models.templates import fill
from salib_constrained._files.solver_output import along_axis, numbers_in
from salib_constrained.cli import main
from tests.support.cases import box

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
X = np.linspace(0.1, 0.9, 8)[:, None]


@pytest.fixture(autouse=True)
def scratch(folder, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(folder))


def shell(script, names="a", **options):
    Path("s.sh").write_text(script)
    values = " ".join(f"{{{{{name}}}}}" for name in names)
    return Program(f"sh -e s.sh {values}", names=list(names), **options)


@pytest.mark.parametrize("old", ["99", "{{a}}"])
def test_an_old_output_among_the_templates_is_never_read(old):
    Path("case").mkdir()
    Path("case/out").write_text(old)
    model = shell(
        "case $1 in 0.1) ;; *) echo 2 > case/out ;; esac",
        template="case",
        read="case/out",
    )
    with pytest.warns(UserWarning, match="1 runs.*did not write"):
        Y = evaluate(model, X[:2], on_error="nan")
    assert np.array_equal(Y, [np.nan, 2], equal_nan=True)


def test_formats_are_checked_against_the_values_before_any_run():
    small = np.geomspace(1e-5, 4e-4, 20)[:, None]
    with pytest.raises(ValueError, match=r"rounds too much.*as 0\.000"):
        evaluate(Program("touch ../ran {{b:8.3f}}", names=["b"]), small)
    with pytest.raises(ValueError, match="does not suit"):
        evaluate(Program("touch ../ran {{b:d}}", names=["b"]), small)
    assert not Path("ran").exists()
    with pytest.warns(UserWarning, match="rounds too much"):
        evaluate(Program("echo {{b:.1f}}", names=["b"]), X)
    with pytest.warns(UserWarning, match="wider than its field"):
        evaluate(Program("echo {{b:6.3f}}", names=["b"]), 1000 * X[:2])


def test_a_number_fits_the_twenty_characters_that_a_solver_reads():
    for value in np.random.default_rng(0).uniform(-8e-9, 8e-9, 200).tolist():
        assert float(fill("{{rho}}", {"rho": value})[:20]) == pytest.approx(
            value, rel=1e-13, abs=0
        )


def test_placeholders_may_be_expressions():
    model = Program("echo {{h/2}} {{2*r:.4e}} {{ sqrt(h) + pi }}", names=["h", "r"])
    assert np.allclose(
        evaluate(model, [[4, 0.123456]]), [[2, 0.24691, 2 + np.pi]], atol=1e-9
    )
    for text, message in (
        ("{{h/q}}", 'unknown name "q"'),
        ("{{__import__('os')}}", "unknown function"),
    ):
        with pytest.raises(ValueError, match=message):
            Program(["echo", text], names=["h"])


def test_a_solver_that_prints_0_when_it_fails():
    script = "case $1 in 0.[0-3]*) echo INFEASIBLE 0 ;; *) echo OPTIMAL $1 ;; esac"
    rows = np.linspace(0.01, 0.99, 20)[:, None]
    with pytest.warns(
        UserWarning, match="8 of 20 runs gave exactly the same.*success="
    ):
        evaluate(shell(script), rows)
    with pytest.warns(UserWarning, match='8 runs.*without "OPTIMAL"'):
        Y = evaluate(shell(script, success="OPTIMAL"), rows, on_error="nan")
    assert np.allclose(
        Y, np.where(rows[:, 0] < 0.4, np.nan, rows[:, 0]), equal_nan=True
    )
    assert len(list(Path().glob("salib-constrained-run-*"))) == 3, "only the first few"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.0 ****** 3.0", [1, np.nan, 3]),
        ("[1] 3.14", [3.14]),
        ("12.5kg at 3m/s, x1=2", [12.5, 3, 2]),
        ("1,2.5,3\n1,234.5", [1, 2.5, 3, 1, 234.5]),
        ("******* Results *******\n7", [7]),
        ("3,14", None),
        ("1,234.5", None),
    ],
)
def test_numbers_without_a_pattern_neither_shift_nor_split(text, expected):
    if expected is None:
        with pytest.raises(ValueError, match="may be one number or two"):
            numbers_in(text, "it")
    else:
        assert np.array_equal(numbers_in(text, "it"), expected, equal_nan=True)


def test_a_unit_a_nul_a_code_page_and_several_files():
    with pytest.raises(RuntimeError, match=r'only "1\.5MPa"'):
        evaluate(shell("echo s = 1.5MPa", pattern=r"s = (\S+)"), X)
    Path("deck").write_bytes("H\xf6he {{H\xf6he}}".encode("cp1252"))
    Path("s.sh").write_text(r"cp deck one; printf 'log\0 text 7' > two")
    model = Program("sh s.sh", names=["H\xf6he"], template="deck", read=["one", "two"])
    assert evaluate(model, [[0.5]]).tolist() == [[0.5, 7]]


TABLE = """awk -v a=$1 'BEGIN { print "time v time i"; n = 10 + int(9 * a)
for (k = 0; k <= n; k++) { t = k / n * (a > 0.85 ? 0.5 : 1)
print t, a + t, t, a * t * 2 } }'"""


def test_tables_whose_rows_differ_are_read_along_an_axis():
    with pytest.raises(RuntimeError, match="axis="):
        evaluate(shell(TABLE), X)
    with pytest.warns(UserWarning, match="look like a table.*axis="):
        evaluate(shell(TABLE), [[0.5], [0.51]])
    with pytest.warns(UserWarning, match="1 runs.*from 0 to 0.5, which does not span"):
        Y = evaluate(shell(TABLE, axis=[0.25, 1]), X, on_error="nan")
    assert Y.columns == ("v[0.25]", "v[1]", "i[0.25]", "i[1]")
    assert np.allclose(Y[:-1], X[:-1] * [1, 1, 0.5, 2] + [0.25, 1, 0, 0], atol=1e-5)
    assert np.isnan(Y[-1]).all()


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_a_transient_of_ngspice_against_its_formula():
    Path("rc.cir").write_text(
        "RC\nV1 in 0 {{V}}\nR1 in out {{R}}\nC1 out 0 1u IC=0\n.control\n"
        "tran 20u 3m uic\nwrdata rc.txt v(out)\nquit\n.endc\n.end\n"
    )
    problem = box("VR", bounds=[[4, 6], [500, 2000]])
    times = np.array([5e-4, 1e-3, 3e-3])
    rows = sample.feasible.sample(problem, 32, seed=1)
    model = Program(
        "ngspice -b rc.cir",
        names=["V", "R"],
        template="rc.cir",
        read="rc.txt",
        axis=times,
    )
    Y = evaluate(model, rows, jobs=2)
    assert np.allclose(
        Y, rows[:, :1] * -np.expm1(-times / rows[:, 1:] * 1e6), rtol=1e-3
    )
    results = analyze.surrogate.analyze(problem, rows, Y)
    assert np.array_equal(results.axis, times)
    assert results[5e-4]["ST"][1] > 0.8 > 0.5 > results[3e-3]["ST"][1]


def test_check_shows_the_filled_deck_every_match_and_the_time(capsys):
    Path("p.txt").write_text("a 0 1\nb 0 1\n")
    Path("deck").write_text("x = {{a:.4f}}\nfixed\nx = {{2*b:.4f}}\n")
    words = [
        "check",
        "-p",
        "p.txt",
        "--constraint",
        "a <= b",
        "--template",
        "deck",
        "--jobs",
        "2",
    ]
    assert main([*words, "--command", "cat deck", "--pattern", r"x = (?P<x>\S+)"]) == 0
    said = capsys.readouterr().out
    for part in (
        "fills 50",
        'make "a" and "b" dependent',
        "2  fixed",
        "2 matches, of which the last",
        "The run took",
    ):
        assert part in said
    assert main([*words, "--command", "cat deck", "--success", "DONE"]) == 2
    assert 'without "DONE"' in capsys.readouterr().err
    Path("m.py").write_text(
        "def f(a, b):\n    open('calls', 'a').write('x')\n    return {'y': 7}\n"
    )
    assert main([*words[:3], "--model", "m.py:f"]) == 0
    assert ("y = 7" in capsys.readouterr().out, Path("calls").read_text()) == (
        True,
        "x",
    )


def test_the_axis_reaches_the_command_lines_results(capsys):
    Path("p.txt").write_text("a 0 0.8\n")
    Path("s.sh").write_text(TABLE + " | cut -d ' ' -f 1,2")
    words = [
        "run",
        "-p",
        "p.txt",
        "--command",
        "sh s.sh {{a}}",
        "--axis",
        "0.01:1:3:log",
    ]
    assert main([*words, "-n", "16", "--method", "dlr", "--format", "json"]) == 0
    assert list(json.loads(capsys.readouterr().out)) == ["0.01", "0.1", "1"]


def test_commands_as_windows_writes_them(monkeypatch):
    monkeypatch.setattr(command, "WINDOWS", True)
    monkeypatch.setenv("PATHEXT", ".exe;.cmd")
    words = command.split_command(r"""C:\O'Neil\solve "a b\c" {{k on}}""")
    assert words == [r"C:\O'Neil\solve", r"a b\c", "{{k on}}"]
    Path("solve.cmd").touch(0o755)
    assert command.located(["./solve"], set()) == [str(Path("solve.cmd").resolve())]


def along(text):
    return list(along_axis({"it": text}, [], np.array([0.5, 1.25])).values())


@pytest.mark.parametrize(
    "text",
    [
        "t,v\n0,1.5\n0.5,2.5\n1.5,4.5",
        "t;v\n0;1,5\n0,5;2,5\n1,5;4,5",
        "t\tv\n0,0\t1,5\n0,5\t2,5\n1,5\t4,5",
        '"t","v"\n"0,0","1,5"\n"0,5","2,5"\n"1,5","4,5"',
        "0, 1.5\n0.5, 2.5\n2 pages follow\nt, v\n1.5, 4.5\n3 rows",
    ],
)
def test_a_sweep_is_read_with_either_decimal_mark(text):
    assert along(text) == [2.5, 4.0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1,250\n1 2,500\n2 3,750", "decimals or thousands"),
        ("0.0 1,25\n1.0 2,5\n2.0 3,75", "decimal mark"),
        ("0.0 1,250.5\n1.0 2,500.5\n2.0 3,750.5", "no table"),
        ("0,1.5\n0.5,\n1.5,4.5", "1 number in line 2"),
        ("0 1.5\n0.5 overflow\n1.5 4.5", "1 number in line 2"),
    ],
)
def test_an_unclear_or_damaged_sweep_fails_the_run(text, message):
    with pytest.raises(ValueError, match=message):
        along(text)
