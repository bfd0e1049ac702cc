"""What `fit` and `replay` share: how to read a table of signals, and where they may write."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from asyougo_experiments import files
from asyougo_gym import InputError

_PICTURES = ".png", ".svg", ".pdf"


def column(flag: str, holding: str, more: str = "") -> Any:
    """The option `flag`, which names the column of `holding`. `more` ends its help."""
    text = f"The column of {holding}, by name or number from 1{more}."
    return Option(flag, metavar="COLUMN", help=text)


TxDbm = Annotated[
    float | None,
    Option(
        help="Transmit power during the measurements, in dBm. Not needed with path losses, or "
        "with a column of transmit powers."
    ),
]
Plot = Annotated[
    Path | None, Option(metavar="PATH", help="Save a plot of the result: png, svg or pdf.")
]
Rssi = Annotated[str | None, column("--rssi", "signal strengths (dBm)")]
Loss = Annotated[str | None, column("--loss", "path losses (dB)")]
Snr = Annotated[
    str | None, column("--snr", "SNRs (dB)", "; or off, to leave the noise in the RSSI")
]
Tx = Annotated[str | None, column("--tx", "transmit powers (dBm)", "; or off, to ignore it")]
Where = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=VALUE",
        help="Read only the rows with this value, such as channel=11. Repeatable.",
    ),
]
Sheet = Annotated[
    str | None,
    Option(metavar="NAME", help="The workbook's sheet to read, by name or number from 1."),
]
Decimal = Annotated[
    str | None,
    Option(
        metavar="MARK",
        help="The decimal mark, . or , for when 1.200 or 1,200 could be read either way.",
    ),
]
Unit = Annotated[
    str | None,
    Option(
        "--unit",
        metavar="UNIT",
        help="The unit of distance: m, km, ft, yd, mi, cm, mm, or the metres in one unit, such as "
        "0.75 for paces.",
    ),
]
Encoding = Annotated[
    str | None,
    Option(metavar="NAME", help="The text encoding, such as cp1251. By default it is detected."),
]
Unsigned = Annotated[
    bool, Option("--unsigned", help="The signals lack their minus sign: read 70 as -70 dBm.")
]
Wrapped = Annotated[
    bool,
    Option("--wrapped", help="The weakest signals overflowed a signed byte: read 126 as -130 dBm."),
]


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
