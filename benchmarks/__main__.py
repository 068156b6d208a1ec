"""python -m benchmarks [--out DIR] [PART ...]

The parts are library, engines, scaling, large, training, demo, analyse, aimed, accuracy, inference, conditions and
globulars. Run nothing else meanwhile. ``scaling`` and ``training`` use the campaign that ``engines`` leaves in
DIR/paper; ``aimed``, ``accuracy``, ``inference`` and ``conditions`` use the runs that ``analyse`` leaves.
"""

import argparse
import os
import platform
from importlib import import_module
from pathlib import Path

PARTS = ("library", "engines", "scaling", "large", "training", "demo", "analyse", "aimed")
PARTS += ("accuracy", "inference", "conditions", "globulars")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores; simulated pixels")
    for part in arguments.parts or PARTS:
        print(f"\n{part}", flush=True)
        import_module(f"benchmarks.{part}").run(arguments.out)
