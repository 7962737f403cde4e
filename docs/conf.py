"""The configuration of the Sphinx site.

Its source folder is the project's root, so that the links between the README, the
manual and the notebooks work both on the site and in the repository.
"""

import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import pending_xref

import salib_constrained

project = "salib_constrained"
release = salib_constrained.__version__
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "docs/**",
    "notebooks/*",
]
exclude_patterns = [".*", "**/.*", "site", "tests", "docs/_templates"]
# The path is absolute, since autosummary would look for it in the source folder.
templates_path = [str(Path(__file__).parent / "_templates")]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The tests run the notebooks.
default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
numpydoc_show_class_members = False
smartquotes = False  # They would turn the flags' two hyphens into a dash.

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_math_renderer = "mathml"

CONTENTS = {
    "Starting points": (
        "docs/from-salib docs/long-runs docs/programs docs/tables docs/designs "
        "docs/calibration"
    ),
    "Questions": (
        "docs/constraints docs/results docs/choosing docs/noise docs/effects "
        "docs/beyond-variance docs/predictions docs/what-if docs/decisions "
        "docs/outcomes docs/publishing"
    ),
    "Reference": (
        "docs/api docs/command-line docs/glossary docs/method docs/performance "
        "CHANGELOG"
    ),
    "Notebooks": "notebooks/*",
    "Development": "CONTRIBUTING docs/architecture",
}


def prepare_page(app, name, source):
    """Show the names of the examples' files, and give the README the contents."""
    source[0] = re.sub(
        r"^```(\w+) file=(\S+)$",
        lambda m: f"```{{code-block}} {m[1].replace('csv', 'text')}\n:caption: {m[2]}",
        source[0],
        flags=re.MULTILINE,
    )
    for caption, pages in CONTENTS.items() if name == root_doc else ():
        entries = "\n".join(pages.split())
        options = f":hidden:\n:glob:\n:caption: {caption}"
        source[0] += f"\n```{{toctree}}\n{options}\n\n{entries}\n```\n"


def skip_member(app, what, name, member, skip, options):
    """List only this package's methods. A class's docstring has its attributes."""
    is_ours = inspect.isfunction(member) and member.__module__.startswith(project)
    return skip or not is_ours


def link_short_names(app, doctree):
    """Resolve names such as `analyze.sobol.analyze` from the top of the package."""
    for reference in doctree.findall(pending_xref):
        if reference.get("reftype") == "obj" and "." in reference["reftarget"]:
            reference["py:module"] = project


def visit_math(translator, node):
    """Write a formula as MathML, which needs no script from the network."""
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_block else "inline")
    scrolling = f'<div style="overflow-x: auto; margin: 1em 0">{markup}</div>'
    translator.body.append(scrolling if is_block else markup)
    raise nodes.SkipNode


def copy_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (visit_math, None), (visit_math, None))
    app.connect("source-read", prepare_page)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("doctree-read", link_short_names)
    app.connect("build-finished", copy_front_page)
