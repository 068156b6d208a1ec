"""python -m benchmarks [--out DIR] [PART ...]

docs/benchmarks.md and docs/validation.md say what each part measures. Run nothing else meanwhile. ``scaling`` and
``training`` use the campaign that ``engines`` leaves in DIR/paper, and the parts ON_THE_SPIRAL use the run
that ``analyse`` leaves. Those on real files need ../shared/data. C4_BENCH_GALAXIES sets the number of mocks.
"""

import argparse
import os
import platform
from importlib import import_module
from pathlib import Path

ON_THE_SPIRAL = "analyse", "aimed", "accuracy", "speed", "calibration", "conditions", "windows", "hard_cases", "stated"
ON_REAL_FILES = "real", "planted", "published", "virgo", "steadiness"
PARTS = "library", "engines", "scaling", "large", "training", "demo", *ON_THE_SPIRAL, "binned", "showcase", "globulars"
PARTS += "workers", "trends"
PARTS += ON_REAL_FILES

if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts or PARTS:
        print(f"\n{part}", flush=True)
        import_module(f"benchmarks.{part}").run(arguments.out)
