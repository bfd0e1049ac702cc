"""From a survey to a card. The survey here is simulated: put your own file in its place."""

import tempfile
from pathlib import Path

import numpy as np

from asyougo_experiments.field.card import make_card
from asyougo_experiments.field.survey import fit_survey, make_site

random = np.random.default_rng(0)
metres = np.repeat(random.uniform(20, 900, 60), 10)
shadowing_db = np.repeat(random.normal(0, 6, 60), 10)
fading_db = 10 * np.log10(random.exponential(size=600))
dbm = 14 - 35 - 35 * np.log10(metres) + shadowing_db + fading_db
with tempfile.TemporaryDirectory() as folder:
    survey = Path(folder, "survey.csv")
    np.savetxt(survey, np.c_[metres, dbm], "%.1f", ",", header="distance (m),RSSI", comments="")
    fit = fit_survey(survey, tx_dbm=14)

site = make_site(fit, sensitivity_dbm=-130, powers_dbm=[2, 8, 14])
print(f"Exponent {fit.path_loss_exponent:.2f}, shadowing {fit.shadowing_db:.1f} dB.")
for stop in make_card(site.scenario).stops:
    for band in stop.bands:
        signal = "any signal" if band.signal_dbm is None else f"{band.signal_dbm} dBm or more"
        print(f"At {stop.distance_m:g} m, with {signal}: place at {band.power_dbm:g} dBm.")
