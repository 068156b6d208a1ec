"""The ``c4`` command, which offers each of the others by its last name."""

import ast
import importlib.util
import runpy
import sys
from pathlib import Path

from c4dask.core import VERSION
from c4dask.core.errors import suggest

# In the order of use.
COMMANDS = {
    "init": "c4dask.init",
    "analyse": "c4train.analyse",
    "catalogue": "c4dask.catalogue",
    "library": "c4dask.library.__main__",
    "run": "c4dask.run",
    "export": "c4dask.export",
    "collect": "c4dask.collect",
    "ingest": "c4dask.ingest",
    "train": "c4train.fit",
    "evaluate": "c4train.evaluate",
    "predict": "c4train.predict",
    "infer": "c4train.infer",
    "correct": "c4train.correct",
    "report": "c4train.report",
}

ALIASES = {"fit": "train"}


def main() -> None:
    name, *words = sys.argv[1:] or ["--help"]
    name = ALIASES.get(name, name)
    if name in ("--help", "-h", "help"):
        print(_overview())
    elif name == "--version":
        print(f"C-4 {VERSION}")
    elif name not in COMMANDS:
        sys.exit(f"error: {name} is not a command.{suggest(name, COMMANDS)} c4 --help lists them.")
    elif {"--help", "-h"} & set(words):
        print(f"{_usage(name)}\n\nAdd --cfg job to print every setting; docs/settings.md explains them.")
    else:
        sys.argv[1:] = words
        runpy.run_module(COMMANDS[name], run_name="__main__")


def _overview() -> str:
    listing = "\n".join(f"  {name:<10} {_usage(name).splitlines()[0]}" for name in COMMANDS)
    return (
        "C-4 finds which star clusters a survey missed, and fits their true mass, age or luminosity functions.\n\n"
        f"    c4 COMMAND key=value ...\n\n{listing}\n\nc4 COMMAND --help gives examples. Start with c4 init, or try "
        "c4 analyse galaxy=demo."
    )


def _usage(name: str) -> str:
    """A command's docstring, read without importing it, which would take longer."""
    spec = importlib.util.find_spec(COMMANDS[name])
    assert spec and spec.origin
    return ast.get_docstring(ast.parse(Path(spec.origin).read_text("utf-8"))) or ""
