"""The files that commands draw into."""

import io
from pathlib import Path
from typing import Any

from ...models.common.errors import InputError
from ..common.terminal import note

PLOT_FORMATS = (".png", ".svg", ".pdf")


def plot_path(flag: str) -> Path:
    if Path(flag).suffix.lower() not in PLOT_FORMATS:
        raise InputError(f"--plot must name a file ending in {', '.join(PLOT_FORMATS)}.")
    return Path(flag).expanduser()


def save_plot(figure: Any, path: Path) -> None:
    from ..folder.run_folder import write_atomically  # it imports pandas

    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, buffer.getvalue())
    note(f"Wrote {path}.")
