"""Takes the noise out of an RSSI, by way of the SNR."""

import numpy as np

from asyougo_experiments.field.tables import names
from asyougo_gym.arrays import Array

SNR_DB = -40, 120  # no radio shows one outside these
NEAR_THE_NOISE_DB = 2  # LoRa's SNR saturates some way above this


def signal_share_db(snr_db: Array) -> Array:
    """What to add to an RSSI to leave the signal alone: `snr - 10 log10(1 + 10^(snr/10))`."""
    return np.asarray(np.nan_to_num(-10 * np.log10(1 + 10 ** (-snr_db / 10))))


def why_not_correct(title: str, rssi_dbm: Array, snr_db: Array) -> str | None:
    """The reason to leave an RSSI as it is, if there is one.

    Under the noise a raw RSSI stays level as the SNR falls, and a corrected one falls with it.
    """
    if not np.nan_to_num(snr_db).any():
        return "the SNRs are all blank or 0"
    if names.says(title, names.CORRECTED):
        return "the signal's title says that it is corrected already"
    weak = snr_db <= NEAR_THE_NOISE_DB
    rssi_dbm, snr_db = rssi_dbm[weak], snr_db[weak]
    if len(snr_db) < 3 or np.ptp(snr_db) < 3:
        return None
    # Each reading implies a noise level. The right account is the one that keeps it steadier.
    if_corrected = rssi_dbm - snr_db
    if if_corrected.var() < (if_corrected + signal_share_db(snr_db)).var():
        return "the RSSI falls with the SNR under the noise, so it is corrected already"
    return None
