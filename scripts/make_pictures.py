"""Draw the manual's pictures, by running the commands of its tutorial and of its example of globular clusters.

    python scripts/make_pictures.py [WORKING FOLDER]

The picture of the report needs Chromium.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"
COPIED = {
    "completeness_curve": "spiral/figures/completeness_curve",
    "losses": "spiral/figures/losses",
    "field": "spiral/figures/field",
    "true_functions": "demo/figures/true_functions",
    "globular_functions": "elliptical_sim/figures/true_functions",
    "local_completeness": "elliptical_sim/figures/local_completeness",
}
BOXES = {
    "Your images,\nand the survey's cuts": (0, 0.5, "#EEEEEE"),
    "Injections\nc4 run": (1, 0.5, "#CFE6F5"),
    "Networks\nc4 train": (2, 1, "#CFE6F5"),
    "Limits, and each\ncluster's completeness\nc4 predict": (3, 1.3, "#FDF3DD"),
    "Counts corrected\nin bins\nc4 correct": (3, 0.65, "#FDF3DD"),
    "Population fit\nc4 infer": (2, 0, "#CFE6F5"),
    "Mass and age functions,\nor a luminosity function": (3, 0, "#FDF3DD"),
    "Your catalogue's\nphotometry": (1, -0.2, "#EEEEEE"),
}
ARROWS = ((0, 1), (1, 2), (2, 3), (2, 4), (1, 5), (7, 5), (5, 6))


def draw_diagram() -> None:
    figure = Figure(figsize=(9.5, 3.3), layout="constrained")
    axes = figure.add_subplot(xlim=(-0.45, 3.45), ylim=(-0.45, 1.6))
    axes.set_axis_off()
    boxes = [
        axes.text(x, y, text, ha="center", va="center", bbox={"boxstyle": "round,pad=0.6", "facecolor": colour})
        for text, (x, y, colour) in BOXES.items()
    ]
    for start, end in ((boxes[first], boxes[second]) for first, second in ARROWS):
        arrow = {"arrowstyle": "-|>", "color": "black", "shrinkA": 7, "shrinkB": 7}
        axes.annotate("", (0, 0.5), (1, 0.5), xycoords=end, textcoords=start, arrowprops=arrow)
    figure.savefig(DOCS / "pictures/how_it_works.png", dpi=110)


def follow(page: str, folder: Path) -> None:
    for language, block in re.findall(r"^```(sh|yaml)\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S):
        if language == "yaml":
            (folder / f"galaxy/{block.split()[1]}.yaml").write_text(block)
        else:
            subprocess.run(block.replace("c4 init", "c4 init overwrite=true"), shell=True, cwd=folder, check=True)


def photograph(page: Path, picture: Path) -> None:
    with tempfile.TemporaryDirectory() as profile:
        quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--no-first-run"]
        quiet += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        size = "--window-size=1280,900", "--hide-scrollbars", f"--user-data-dir={profile}", f"--screenshot={picture}"
        subprocess.run(["chromium", "--headless", *quiet, *size, page.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    work = Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp()).resolve()
    work.mkdir(exist_ok=True)
    draw_diagram()
    follow("tutorial.md", work)
    follow("globulars.md", work)
    subprocess.run(["c4", "analyse", "galaxy=demo", "variations=false"], cwd=work, check=True)
    for name, source in COPIED.items():
        shutil.copy(work / f"runs/{source}.png", DOCS / f"pictures/{name}.png")
    photograph(work / "runs/spiral/report.html", DOCS / "pictures/report.png")
