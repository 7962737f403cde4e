"""Runs the code in the README and the manual, and checks the output printed there.

A block marked `file=NAME` is saved under that name, and one marked `warns` must warn.
One marked `setup` installs the project, and is left to `.ci/run`. The rest of a page is
skipped from one marked `needs=PROGRAM`, if that program is missing.
"""

import os
import re
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.release import record

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(.*?)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d*")


def test_the_reference_names_all_that_is_public():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    words = set(re.findall(r"[\w-]+", text))
    names = {path.rpartition(".")[2] for path in record.signatures()}
    wanted = {*names, *(p[0] for each in record.signatures().values() for p in each)}
    wanted |= {word for flag in record.flags() for word in flag.split()}
    public = {each for each in wanted if not each.startswith("_")}
    assert not public - words - {"self", "args", "kwargs"}


def assert_same_output(output, printed):
    """A number may differ by one in its last printed digit, as rounding may."""
    assert NUMBER.sub("#", output).split() == NUMBER.sub("#", printed).split()
    for ours, shown in zip(NUMBER.findall(output), NUMBER.findall(printed)):
        # NumPy drops final zeros, so the longer of the two has the digits.
        digits = max(len(text.partition(".")[2]) for text in (ours, shown))
        assert float(ours) == pytest.approx(float(shown), abs=1.01 * 10.0**-digits)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples(page, folder, capsys):
    scope, output = {}, ""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, mark, code in BLOCK.findall(page.read_text("utf-8")):
        if mark.startswith("file="):
            Path(mark.removeprefix("file=")).write_text(code)
        elif language == "python":
            with pytest.warns(UserWarning) if mark == "warns" else nullcontext():
                exec(compile(code, page.name, "exec"), scope)
            output = capsys.readouterr().out
        elif language == "text":
            assert_same_output(output, code)
        elif mark.startswith("needs=") and not shutil.which(
            mark.removeprefix("needs=")
        ):
            pytest.skip(f"The rest of {page.name} {mark.replace('=', ' ')}.")
        elif mark != "setup":
            done = subprocess.run(
                ["bash", "-ec", code],
                capture_output=True,
                text=True,
                env=os.environ | {"PATH": path},
            )
            assert done.returncode == 0, done.stderr
            assert not re.search("warning|error|Traceback", done.stderr)
            output = done.stdout
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")
    ):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE
            )
            plain = [re.sub(r"[^\w -]", "", each.lower()) for each in headings]
            assert anchor in [each.replace(" ", "-") for each in plain]
