"""The example notebooks run from top to bottom in a real kernel."""

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_is_stored_clean_and_runs(path, tmp_path, monkeypatch):
    # Away from the user's own kernels and settings, "python3" is the Python that runs the tests.
    for variable in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)

    NotebookClient(notebook).execute()
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
    shown = {kind for output in outputs for kind in output.get("data", ())}
    assert {"text/html", "image/svg+xml", "image/png"} <= shown
