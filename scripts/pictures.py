"""Draw the pictures of the README and the manual: python scripts/pictures.py"""

import re
from pathlib import Path

from matplotlib import pyplot

import markov
from markov import plot

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"


def balking() -> None:
    """The model is the README's own."""
    names = {"__name__": "balking"}
    exec(re.search(r"```python.*?\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1], names)
    model, rates = names["model"], ["1/2", "3/2", "3"]
    figure, (states, tails) = pyplot.subplots(1, 2, figsize=(10.5, 3), width_ratios=[3, 2], layout="constrained")
    plot.diagram(model.build(capacity=3), "both", ax=states)
    for rate in rates:
        plot.delay(model.build(capacity=30, arrival_rate=rate).stationary().delay("wait"), 10, ax=tails)
    tails.legend(tails.lines, [f"arrival_rate={rate}" for rate in rates], frameon=False)
    figure.savefig(IMAGES / "balking.png", dpi=90)


def sweep() -> None:
    table = markov.sweep("lcfs_batch", {"arrival_rate": "0.1:1.5:8", "capacity": "2:7"})
    plot.sweep(table, ["batch_loss", "mean_jobs"]).figure.savefig(IMAGES / "sweep.png", dpi=90)


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    balking()
    sweep()
