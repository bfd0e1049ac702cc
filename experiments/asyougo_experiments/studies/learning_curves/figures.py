"""The learning curves, and the picture of each policy."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from asyougo_agents import OptAsYouGo
from asyougo_experiments import plots
from asyougo_experiments.intervals import Interval
from asyougo_experiments.studies.learning_curves import runs
from asyougo_experiments.studies.learning_curves.runs import FOREST, SIGNALS_DBM, Run

LABELS = {
    "learning": "learning (the paper's)",
    "bayes": "bayes (ours)",
    "q-learning": "q-learning",
    "ppo": "PPO",
    "a2c": "A2C",
    "dqn": "DQN",
}
_ACTION_COLOURS = "#d9dde2", "#fde725", "#5ec962", "#21918c", "#3b528b", "#440154"
_FLOOR = 1e-4  # percent


def curves(by_agent: dict[str, list[Run]]) -> Figure:
    """Each agent's gap against its experience: the median and range of its seeds."""
    figure, (axes,) = plots.panels(1, 1, 8.4, 4.6)
    for (name, label), colour in zip(LABELS.items(), plots.COLOURS, strict=False):
        gaps = np.maximum([100 * run.gaps for run in by_agent[name]], _FLOOR / 10)
        spread = Interval(np.median(gaps, axis=0), gaps.min(axis=0), gaps.max(axis=0))
        plots.band(axes, by_agent[name][0].steps, spread, colour, label=label)
    axes.set(xscale="log", yscale="log", xlabel="Steps of experience", xlim=(1, None))
    axes.set(ylabel="Exact cost above the optimum", ylim=(_FLOOR, None))
    axes.yaxis.set_major_formatter("{x:g}%")
    axes.set_title(f"Learning the forest: median and range of {len(gaps)} seeds", loc="left")
    figure.legend(loc="outside lower center", ncols=len(LABELS), frameon=False, columnspacing=1.2)
    return figure


def policies(by_agent: dict[str, list[Run]]) -> Figure:
    """What each agent's median seed does by distance and signal, beside the optimum."""
    maps = {"optimal": runs.action_map(OptAsYouGo().policy())}
    for name, label in LABELS.items():
        run = runs.median_run(by_agent[name])
        maps[f"{label}: {run.gaps[-1]:+z.2%}"] = run.actions
    figure, (*grid, key) = plots.panels(2, 4, 12, 4.8)
    lengths = np.arange(1, FOREST.max_hop + 1)
    for axes, (title, actions) in zip(grid, maps.items(), strict=True):
        shown = np.ma.masked_where(~runs.typical_links(), actions)
        colours = ListedColormap(_ACTION_COLOURS)
        axes.pcolormesh(SIGNALS_DBM, lengths, shown, cmap=colours, vmin=-0.5, vmax=5.5)
        axes.set_yticks(lengths, [f"{metres:g} m" for metres in lengths * FOREST.step_m])
        axes.set_title(title, loc="left", size=11)
        axes.grid(False)
    figure.supxlabel("Mean signal from the last node at full power (dBm)", size=11)
    figure.supylabel("Distance from the last node", size=11)
    names = ["walk on", *(f"place at {dbm:g} dBm" for dbm in FOREST.powers_dbm)]
    patches = [Patch(color=c, label=n) for c, n in zip(_ACTION_COLOURS, names, strict=True)]
    rare = Patch(facecolor="white", edgecolor="#999999", label="rarer than 1 link in 1,000")
    key.legend(handles=[*patches, rare], loc="center", frameon=False)
    key.set_axis_off()
    return figure
