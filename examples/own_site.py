"""From a survey of signal strengths to a card that tells a walker where to place relays.

The survey here is simulated: put your own file in its place.
"""

import tempfile
from pathlib import Path

import numpy as np

from asyougo_experiments.field.card import make_card
from asyougo_experiments.field.survey import fit_survey, make_site

TX_DBM = 14  # the survey's transmit power


def simulate_survey(path):
    """Write a CSV file of log-distance path loss, with shadowing and Rayleigh fading."""
    locations = 60
    packets = 10  # at each location
    loss_at_1_m_db = 35
    path_loss_exponent = 3.5
    shadowing_std_db = 6

    random = np.random.default_rng(0)
    # Distance and shadowing belong to a location. Fading is new for each packet.
    metres = np.repeat(random.uniform(20, 900, locations), packets)
    shadowing_db = np.repeat(random.normal(0, shadowing_std_db, locations), packets)
    fading_db = 10 * np.log10(random.exponential(size=locations * packets))
    path_loss_db = loss_at_1_m_db + 10 * path_loss_exponent * np.log10(metres)
    received_dbm = TX_DBM - path_loss_db + shadowing_db + fading_db

    rows = np.column_stack([metres, received_dbm])
    np.savetxt(path, rows, fmt="%.1f", delimiter=",", header="distance (m),RSSI", comments="")


# 1. Fit the channel model to the survey.
with tempfile.TemporaryDirectory() as folder:
    survey = Path(folder, "survey.csv")
    simulate_survey(survey)
    fit = fit_survey(survey, tx_dbm=TX_DBM)
print(f"Exponent {fit.path_loss_exponent:.2f}, shadowing {fit.shadowing_db:.1f} dB.")

# 2. Add the radio that the relays will use. That makes a scenario.
site = make_site(fit, sensitivity_dbm=-130, powers_dbm=[2, 8, 14])

# 3. Print its optimal policy. A stop is a distance from the last node, and a band is a range of
# signal strengths there, with the power at which to place a relay.
card = make_card(site.scenario)
for stop in card.stops:
    for band in stop.bands:
        signal = "any signal" if band.signal_dbm is None else f"{band.signal_dbm} dBm or more"
        print(f"At {stop.distance_m:g} m, with {signal}: place at {band.power_dbm:g} dBm.")
