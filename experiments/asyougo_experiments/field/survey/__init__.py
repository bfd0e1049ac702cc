"""Fits a channel model to a radio survey, and turns the fit into a scenario."""

import os
from typing import Any

from asyougo_experiments.field.survey.choosing.readings import read_survey
from asyougo_experiments.field.survey.fitting.regression import Fit, regress
from asyougo_experiments.field.survey.site import Site, make_site
from asyougo_experiments.field.tables.choices import Choices
from asyougo_experiments.field.tables.formats.folders import Paths
from asyougo_gym import InputError

__all__ = ["Fit", "Site", "fit_survey", "make_site"]


def fit_survey(path: Paths, tx_dbm: float | None = None, **choices: Any) -> Fit:
    """Fit log-distance path loss with shadowing to a survey of signal strengths.

    Args:
        path: A file or a folder, or a sequence of them, whose readings are pooled.
        tx_dbm: The transmit power during the survey, in dBm. Not needed with path losses, or with a
            column of transmit powers.
        **choices: The options of `asyougo fit`, such as `rssi="GW RSSI"` or `floor_dbm=-97`.
    """
    how = Choices(**choices)
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise InputError("Give at least one file.")
    try:
        return regress(read_survey(paths, how, tx_dbm), tx_dbm, floor_dbm=how.floor_dbm)
    except InputError as error:
        where = f"{os.fspath(paths[0])}: " if len(paths) == 1 else ""
        raise InputError(f"{where}{error}") from None
