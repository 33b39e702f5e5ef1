"""Hydra's part: from overrides to a checked ``Config``. No stage knows of it."""

import contextlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ..models import checks
from ..models.documents import read_document
from ..models.errors import InputError
from .config import PREDICTOR_GATES, Config, check
from .terminal import warn

MODULE = "forkcal.conf"
_SOURCE_TEXTS = ("file", "column", "sheet", "decimal", "start", "end", "count", "percentile", "delimiter", "records")
_SOURCE_KEYS = [f"{side}.{key}" for side in ("service", "arrival") for key in _SOURCE_TEXTS]
# Values that are users' text, which Hydra's grammar would trip over or take for a list.
_TEXT_KEYS = ("out", "system", "name", "design.table", "executor.address", *_SOURCE_KEYS)
_SWEEP_FLAGS = {"-m", "--multirun"}

ConfigStore.instance().store(name="schema", node=Config)


@dataclass(frozen=True)
class Request:
    """A composed config, with the keys that the user set: those win over a run folder's saved config."""

    config: Config
    keys: tuple[str, ...]


def compose(overrides: Sequence[str]) -> Request:
    overrides = _prepared([str(each) for each in checks.listed("overrides", overrides)])
    with _plain_errors(), _own_hydra(), hydra.initialize_config_module(MODULE, version_base="1.3"):
        return _request(hydra.compose("config", overrides), overrides)


def from_command_line(arguments: Sequence[str], added: Sequence[str] = ()) -> list[Request]:
    """One request, several for ``--multirun``, or none if Hydra answered a flag such as ``--cfg`` itself."""
    requests: list[Request] = []

    @hydra.main(config_path=f"pkg://{MODULE}", config_name="config", version_base="1.3")
    def collect(composed: DictConfig) -> None:
        state = HydraConfig.get()
        if state.mode == RunMode.MULTIRUN:
            composed.out = str(Path(composed.out) / str(state.job.num))
        requests.append(_request(composed, state.overrides.task))

    saved_arguments, saved_setting = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    with _plain_errors(), _own_hydra(), tempfile.TemporaryDirectory() as scratch:
        # Overrides must stand together, so ours go beside the user's first, or last if there is none.
        prepared = _prepared(arguments)
        at = next((i for i, each in enumerate(prepared) if "=" in each and not each.startswith("-")), len(prepared))
        sys.argv = ["forkcal calibrate", *prepared[:at], *added, f"hydra.sweep.dir={quoted(scratch)}", *prepared[at:]]
        os.environ["HYDRA_FULL_ERROR"] = "1"  # or Hydra prints the error itself, and exits with 1
        try:
            collect()
        except SystemExit as stop:
            if stop.code:  # Hydra exits after its help, and after naming a flag that it does not know
                raise InputError("Those flags are not allowed; see forkcal calibrate --help.") from None
        finally:
            sys.argv = saved_arguments
            os.environ.pop("HYDRA_FULL_ERROR")
            os.environ.update({} if saved_setting is None else {"HYDRA_FULL_ERROR": saved_setting})
    # Swept values of `out` already differ, and need no numbers.
    parents = [str(Path(request.config.out).parent) for request in requests]
    if len(set(parents)) == len(parents) > 1:
        for request, parent in zip(requests, parents, strict=True):
            request.config.out = parent
    return requests


def to_yaml(config: Config) -> str:
    return OmegaConf.to_yaml(OmegaConf.structured(config))


def saved_config(path: Path) -> Config:
    """A run folder's config; keys added to forkcal since it was saved take their defaults."""
    with _plain_errors():
        defaults = OmegaConf.structured(compose([]).config)
        for name in PREDICTOR_GATES:
            defaults.audit.gates[name] = {}
        return cast(Config, OmegaConf.to_object(OmegaConf.merge(defaults, read_document(path))))


def continued(saved: Config, request: Request) -> Config:
    """The config for later stages on an existing folder: its saved one, changed only where the user said."""
    merged, asked = OmegaConf.structured(saved), OmegaConf.structured(request.config)
    keys = ["out", "stages", "dry_run", "executor", *request.keys]
    if "experiment" in request.keys:
        keys += ["fit", "audit"]
    for key in keys:
        if OmegaConf.select(asked, key, default=...) is not ...:
            OmegaConf.update(merged, key, OmegaConf.select(asked, key), merge=False, force_add=True)
    config = cast(Config, OmegaConf.to_object(merged))
    for section in (
        "design",
        "system",
        "service",
        "arrival",
        *(() if "simulate" in config.stages else ("simulation", "seed")),
    ):
        if getattr(config, section) != getattr(saved, section):
            raise InputError(f"A change to {section} needs the stages that use it to run again; leave out stages=.")
    return config


def quoted(value: object) -> str:
    """A value as one string in Hydra's grammar, or a list as a list of them."""
    if isinstance(value, list):
        return f"[{','.join(map(quoted, value))}]"
    text = str(value)
    escaped = re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + ("\\'" if found[2] else ""), text)
    return f"'{escaped}'"


def _request(composed: DictConfig, overrides: Sequence[str]) -> Request:
    config = cast(Config, OmegaConf.to_object(composed))
    check(config)
    return Request(config, tuple(override.partition("=")[0].lstrip("+~") for override in overrides))


def _prepared(arguments: Sequence[str]) -> list[str]:
    sweeping, prepared = not _SWEEP_FLAGS.isdisjoint(arguments), []
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key == "experiment" and (Path(value).suffix.lower() in (".yaml", ".yml") or Path(value).is_file()):
            argument = f"experiment={_register_experiment(Path(value))}"
        elif (
            key in _TEXT_KEYS
            and value not in ("null", "")
            and value[0] not in "'\""
            and not (sweeping and "," in value)
        ):
            argument = f"{key}={quoted(value)}"
        prepared.append(argument)
    return prepared


def _register_experiment(path: Path) -> str:
    """Make a user's own experiment file a choice of the ``experiment`` group."""
    notes: list[str] = []
    content: Any = read_document(path, notes)
    warn(*notes)
    if not isinstance(content, Mapping):
        raise InputError(f"{path} must be a mapping of config keys, such as 'design: {{k: [2, 4]}}'.")
    for key in content.keys() & {"name", "out", "seed", "stages", "design", "simulation", "fit", "audit", "executor"}:
        if content[key] is None:
            raise InputError(f"In {path}, {key} is empty; give it a value, or leave it out.")
    node = {"name": path.stem, **content}
    # A file that an experiment names lies beside it, unless there is one where the command runs.
    for section, key in (
        (node, "system"),
        (node.get("design"), "table"),
        (node.get("service"), "file"),
        (node.get("arrival"), "file"),
    ):
        if isinstance(section, dict) and isinstance(section.get(key), str) and (path.parent / section[key]).is_file():
            section[key] = str(path.parent / section[key])
    ConfigStore.instance().store(group="experiment", name="own_file", node=node, package="_global_")
    return "own_file"


@contextlib.contextmanager
def _own_hydra() -> Iterator[None]:
    """Step around the Hydra of a program that calls forkcal."""
    holder = GlobalHydra.instance()
    theirs = holder.hydra
    holder.clear()
    try:
        yield
    finally:
        GlobalHydra.instance().hydra = theirs


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        group, _, choice = str(error.missing_cfg_file).rpartition("/")
        raise checks.unknown(group or "config", choice, error.options or ["config"]) from None
    except OverrideParseException as error:
        raise InputError(
            f"Cannot read the override {error.override!r}; write KEY=VALUE, with lists as KEY=[a,b]."
        ) from None
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_sentence(error)) from None
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(_sentence(error)) from None


def _sentence(error: BaseException) -> str:
    cause = error.__context__ if isinstance(error.__context__, OmegaConfBaseException) else error
    while cause.__cause__ is not None and not isinstance(cause, OmegaConfBaseException):
        cause = cause.__cause__
    key, owner = getattr(cause, "full_key", None), getattr(cause, "object_type", None)
    fields = list(getattr(owner, "__dataclass_fields__", ()))
    if key and fields and getattr(cause, "key", None) not in fields:
        prefix = key.rpartition(".")[0]
        return str(checks.unknown("config key", key, [f"{prefix}.{name}".lstrip(".") for name in fields]))
    if "Ambiguous value" in str(error):
        return f"{str(error).splitlines()[0]}; write a list as KEY=[a,b], or add --multirun to sweep."
    problem = str(cause).splitlines()[0].rstrip(".")
    return f"{key} has a bad value: {problem}." if key else f"{problem}."
