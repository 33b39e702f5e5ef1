"""Hydra's own flags and plug-ins: the ones that name a run folder, and the ones that forkcal cannot honour."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from ...models.common.errors import InputError

PLUG_INS = {
    "launcher": "Hydra's launcher plug-ins are not supported, since each calibration spreads its own points; use "
    "executor.workers=N, or executor=dask executor.address=HOST:PORT for a cluster.",
    "sweeper": "Hydra's sweeper plug-ins are not supported. List the values after --multirun, or search with "
    "GridSearchCV over ResponseTimeRegressor; design=sobol spreads the systems themselves.",
}


def refuse_plug_ins(text: str) -> None:
    """``text`` is an override, or an entry of a defaults list."""
    found = re.search(r"hydra[/.](launcher|sweeper)(?:\._target_)?['\"]?\s*[=:]\s*['\"]?([\w.]+)", text)
    if found and "basic" not in found[2]:
        raise InputError(PLUG_INS[found[1]])


def without_run_folder(arguments: Sequence[str]) -> tuple[list[str], Path | None]:
    """The saved config that ``--config-path RUN --config-name config`` names, if any, and the other arguments."""
    parser = argparse.ArgumentParser(add_help=False, exit_on_error=False, allow_abbrev=False)
    parser.add_argument("--config-path", "-cp")
    parser.add_argument("--config-name", "-cn", default="config")
    parser.add_argument("--cfg", "-c", dest="shown")  # or -c would be taken for the start of those two
    for argument in arguments:
        if argument == "-sc" or argument.startswith("--sh"):
            raise InputError("forkcal has no shell completion; --cfg job lists every key.")
        if argument.startswith("--exp"):
            raise InputError("To run a folder again, give --config-path RUN --config-name config.")
    try:
        flags, others = parser.parse_known_args(arguments)
    except argparse.ArgumentError as error:
        raise InputError(f"The {error}; see forkcal calibrate --help.") from None
    if not flags.config_path or "://" in flags.config_path:
        return list(arguments), None
    folder = Path(flags.config_path).expanduser().absolute()
    file = folder / f"{flags.config_name.removesuffix('.yaml')}.yaml"
    if not file.is_file():
        raise InputError(f"{flags.config_path} has no {file.name}; --config-path takes a run folder.")
    others += ["--cfg", flags.shown] if flags.shown else []
    if re.search(rb"^defaults:", file.read_bytes(), re.MULTILINE):
        # A tree of configs of the user's own, which Hydra composes itself.
        return [*others, "--config-path", str(folder), "--config-name", flags.config_name], None
    return others, Path(flags.config_path).expanduser() / file.name
