"""The picture of a fit."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator

from asyougo_experiments import plots
from asyougo_experiments.field.survey.fitting.regression import Fit

_MOST_POINTS = 5000


def draw(fit: Fit) -> Figure:
    """The readings about the fitted line, and the links' residuals."""
    figure, (line, residuals) = plots.panels(1, 2, 10.5, 4)
    blue, red, *_, grey = plots.COLOURS
    sign, survey = -1 if fit.survey.is_loss else 1, fit.survey
    loss_db = 10 * fit.path_loss_exponent * np.log10(fit.distances_m)
    fitted = sign * (fit.tx_dbm + fit.reference_gain_db - loss_db)
    readings = slice(None, None, 1 + fit.readings // _MOST_POINTS)
    links = slice(None, None, 1 + fit.links // _MOST_POINTS)
    metres = fit.distances_m[links]
    own_power = survey.tx_dbm is not None and not survey.is_loss
    raised_db = fit.tx_dbm - np.asarray(survey.tx_dbm)[readings] if own_power else 0
    levels = sign * (survey.levels_db[readings] + raised_db)
    line.plot(survey.distances_m[readings], levels, ".", color=grey, alpha=0.3, label="readings")
    means = fitted + sign * fit.residuals_db
    line.plot(metres, means[links], "o", ms=3.5, color=blue, label="link means")
    label = f"exponent {fit.path_loss_exponent:.2f}"
    line.plot(fit.distances_m[[0, -1]], fitted[[0, -1]], color=red, lw=2, label=label)
    if fit.floor_dbm is not None:
        line.axhline(sign * fit.floor_dbm, color=grey, ls="--", label="floor")
    signal = f"Signal if sent at {fit.tx_dbm:g} dBm (dBm)" if own_power else "Signal (dBm)"
    line.set(ylabel="Path loss (dB)" if survey.is_loss else signal)
    label = f"shadowing ±{fit.shadowing_db:.1f} dB"
    residuals.axhspan(-fit.shadowing_db, fit.shadowing_db, color=red, alpha=0.15, lw=0, label=label)
    residuals.plot(metres, fit.residuals_db[links], "o", ms=3.5, color=blue)
    residuals.set(ylabel="Residual (dB)")
    for axes in (line, residuals):
        axes.set(xscale="log", xlabel="Distance (m)")
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.xaxis.set_minor_formatter("")
        if (span := fit.distances_m[-1] / fit.distances_m[0]) < 100:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if span > 5 else AutoLocator())
        axes.legend()
    return figure
