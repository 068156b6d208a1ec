import sys

import nbclient
import nbformat

from c4dask.core.progress import is_watched


def test_a_notebook_shows_progress_but_a_script_that_imports_its_kernel_does_not(capsys):
    import ipykernel

    assert ipykernel.__name__ in sys.modules
    assert not is_watched()
    cell = nbformat.v4.new_code_cell("from c4dask.core.progress import is_watched\nis_watched()")
    nbclient.NotebookClient(nbformat.v4.new_notebook(cells=[cell])).execute()
    assert cell.outputs[0]["data"]["text/plain"] == "True"
