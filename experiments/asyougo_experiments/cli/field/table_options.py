"""What `fit` and `replay` share: how to read a table of signals, and where they may write."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from asyougo_experiments import files
from asyougo_gym import InputError

_PICTURES = ".png", ".svg", ".pdf"


def column(flag: str, holding: str, more: str = "") -> Any:
    text = f"The column of {holding}, by name or number from 1{more}."
    return Option(flag, metavar="COLUMN", help=text)


TxDbm = Annotated[float | None, Option(help="The power that the signals were sent at.")]
Plot = Annotated[Path | None, Option(metavar="PATH", help="Draw the result: png, svg, pdf.")]
Rssi = Annotated[str | None, column("--rssi", "signal strengths")]
Loss = Annotated[str | None, column("--loss", "path losses")]
Snr = Annotated[str | None, column("--snr", "SNRs", ", or off")]
Tx = Annotated[str | None, column("--tx", "transmit powers", ", or off")]
Where = Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep rows.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="By name or number from 1.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="Settles 1.200 or 1,200.")]
Unit = Annotated[
    str | None, Option("--unit", metavar="UNIT", help="Of distances: km, ft, or metres in one.")
]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Such as cp1251.")]
Unsigned = Annotated[bool, Option("--unsigned", help="Read 70 as -70 dBm.")]
Wrapped = Annotated[bool, Option("--wrapped", help="Read 126 as -130 dBm.")]


def claim_outputs(inputs: list[Path], out: Path | None, plot: Path | None, force: bool) -> None:
    """Refuse, before any reading, an `out` or `plot` that cannot or must not be written."""

    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot must end in {', '.join(_PICTURES)}, unlike {plot}.")
    outputs = [path for path in (out, plot) if path]
    for path in outputs:
        files.claim(path, force)
    written = {os.path.realpath(path) for path in outputs}
    if len(written - set(map(os.path.realpath, inputs))) < len(outputs):
        raise InputError("What is read and what is written must be different files.")
