"""From a radio survey to a scenario."""

import os
from typing import Any

from asyougo_experiments.field.survey.choices import Choices
from asyougo_experiments.field.survey.readings import read_survey
from asyougo_experiments.field.survey.regression import Fit, regress
from asyougo_experiments.field.survey.site import Site, make_site
from asyougo_gym import InputError

__all__ = ["Fit", "Site", "fit_survey", "make_site"]


def fit_survey(path: str | os.PathLike[str], tx_dbm: float | None = None, **choices: Any) -> Fit:
    """Fit a channel to a survey sent at `tx_dbm`. Keywords are `asyougo fit`'s options."""
    how = Choices(**choices)
    if tx_dbm is not None and not abs(tx_dbm) <= 100:
        raise InputError(f"--tx-dbm must be a power from -100 to 100 dBm, not {tx_dbm}.")
    try:
        return regress(read_survey(path, how), tx_dbm, floor_dbm=how.floor_dbm)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
