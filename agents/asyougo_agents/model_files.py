"""Where a saved model's `VecNormalize` statistics lie."""

import re
from pathlib import Path


def beside(model: str, env: str) -> list[Path]:
    """The files of statistics that may be a model's, the likeliest first.

    Args:
        model: The model's file.
        env: The environment's id, which names the Zoo's folder.
    """
    folder, stem = Path(model).parent, Path(model).stem
    names = [
        re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1", stem, count=1),  # CheckpointCallback's
        f"{stem}/vecnormalize",
        f"{env}/vecnormalize",
        "vecnormalize",
        "vec_normalize",
    ]
    return [path for name in names if (path := folder / f"{name}.pkl").is_file()]
