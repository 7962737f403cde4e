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
import nbformat
import pytest

from salib_constrained import __version__
from tests.manual.test_docstrings import PUBLIC
from tests.manual.test_notebooks import NOTEBOOKS
from tests.release import record

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(.*?)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d*")


def test_the_reference_lists_every_public_function_and_class():
    listed = re.findall(r"^   ([\w.]+)$", (DOCS / "api.rst").read_text(), re.MULTILINE)
    public = [path.removeprefix("salib_constrained.") for path in PUBLIC]
    assert set(listed) == {e for e in public if e.rpartition(".")[0] not in public}


def test_the_manual_names_every_flag():
    words = set(re.findall(r"[\w-]+", (DOCS / "command-line.md").read_text("utf-8")))
    assert not {flag.split()[-1] for flag in record.flags()} - words


def citations(text):
    """Find each citation in prose, as (the last word before its year, the year)."""
    text = re.sub(r"[\s#\"]+", " ", text)
    name = r"[A-Z][^\W\d]+(?:-[A-Z]\w+)?"
    return set(
        re.findall(rf"({name})(?:'s?)?(?: et al\.)? \(?((?:19|20)\d\d)\b(?!-)", text)
    )


def test_every_cited_work_is_in_the_one_list_and_every_entry_is_cited():
    method, _, listing = (
        (DOCS / "method.md").read_text("utf-8").partition("## References")
    )
    entries = re.findall(r"^- (.*?) \((\d{4})\)", listing, re.MULTILINE)
    files = [*(ROOT / "salib_constrained").rglob("*.py"), *PAGES]
    texts = [e.read_text("utf-8") for e in files if e.name != "method.md"]
    texts += [
        cell.source
        for path in NOTEBOOKS
        for cell in nbformat.read(path, as_version=4).cells
        if cell.cell_type == "markdown"
    ]
    cited = citations(" ".join([method, *texts]))
    matches = {(c, e) for c in cited for e in entries if c[0] in e[0] and c[1] == e[1]}
    assert not cited - {citation for citation, _ in matches}
    assert not set(entries) - {entry for _, entry in matches}


def test_the_citation_file_and_the_changelog_have_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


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
