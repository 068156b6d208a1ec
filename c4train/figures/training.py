"""Figures of the training and of its sweeps."""

import numpy as np
from matplotlib.figure import Figure

from c4train.figures import style
from c4train.figures.run import Run

LOSS = "loss (binary cross-entropy, nats)"


def loss_curves(run: Run) -> Figure:
    figure, panels = style.panels(run.title, 1, len(run.networks))
    for axes, (name, network) in zip(panels, run.networks.items(), strict=True):
        for part, colour, line in (("training", style.BLUE, "-"), ("validation", style.ORANGE, "--")):
            curves = np.array([member[part] for member in network.about["losses"]]).T
            axes.plot(np.arange(1, len(curves) + 1), curves, line, color=colour)[0].set_label(part)
        axes.set(xlabel="epoch", ylabel=LOSS, title=f"{name} network")
        # A high learning rate can give a passing spike, which would flatten the rest.
        if axes.dataLim.ymax > 10 * axes.dataLim.ymin:
            axes.set_yscale("log")
        axes.legend()
    return figure


def sweep(run: Run) -> Figure:
    trials = run.trials("lr_wd")
    networks = list(dict.fromkeys(trial["network"] for trial in trials))
    figure, panels = style.panels(run.title, 1, len(networks), (5.9, 3.6))
    for axes, name in zip(panels, networks, strict=True):
        own = [trial for trial in trials if trial["network"] == name]
        rates, decays = (sorted({trial[key] for trial in own}) for key in ("learning_rate", "weight_decay"))
        grid = np.full((len(rates), len(decays)), np.inf)
        for trial in own:
            cell = rates.index(trial["learning_rate"]), decays.index(trial["weight_decay"])
            grid[cell] = min(grid[cell], np.inf if trial["diverged"] else trial["validation_loss"])
        image = axes.imshow(np.ma.masked_invalid(grid), origin="lower", aspect="auto", cmap=style.COLOUR_MAP)
        for (row, column), loss in np.ndenumerate(grid):
            text, light = (f"{loss:.4f}", image.norm(loss) > 0.5) if np.isfinite(loss) else ("diverged", True)
            look = {"color": "black" if light else "white", "weight": "bold" if loss == grid.min() else "normal"}
            axes.text(column, row, text, ha="center", va="center", fontsize=8, **look)
        axes.set_xticks(range(len(decays)), [f"{decay:g}" for decay in decays])
        axes.set_yticks(range(len(rates)), [f"{rate:g}" for rate in rates])
        axes.set(xlabel="weight decay", ylabel="peak learning rate", title=f"{name} network")
        figure.colorbar(image, ax=axes, label="final validation loss (nats)")
    return figure


def sample_size(run: Run) -> Figure:
    trials = [trial for trial in run.trials("sample_size") if not trial["diverged"]]
    figure, (axes,) = style.panels(run.title, size=(5.6, 4.0))
    for name in dict.fromkeys(trial["network"] for trial in trials):
        points = sorted((each["training_rows"], each["validation_loss"]) for each in trials if each["network"] == name)
        axes.plot(*zip(*points, strict=True), marker="o", **style.ESTIMATORS[name])
    axes.set(xscale="log", xlabel="training clusters", ylabel=f"final validation {LOSS}")
    axes.legend()
    return figure
