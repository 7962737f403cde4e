from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def shown(notebook):
    """For each cell of code, the kinds of output that it has."""
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    return [
        {kind for each in cell.outputs for kind in each.get("data", ["stream"])}
        for cell in cells
    ]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_what_was_saved(path, folder, monkeypatch):
    monkeypatch.setenv("NOTEBOOK_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    saved = shown(notebook)
    NotebookClient(notebook, timeout=300).execute()
    assert any(saved)
    assert all(old <= new for old, new in zip(saved, shown(notebook), strict=True))
