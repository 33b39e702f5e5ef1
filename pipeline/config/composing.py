"""Hydra's part: from overrides to a checked ``Config``. No stage knows of it."""

import contextlib
import copy
import dataclasses
import functools
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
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

from ...models.common import checks
from ...models.common.documents import read_document
from ...models.common.errors import InputError
from ..common.terminal import warn
from .hydra_flags import PLUG_INS, refuse_plug_ins, without_run_folder
from .keys import leaves, unread_warnings
from .literals import escaped, restored
from .schema import POINT_SECTIONS, PREDICTOR_GATES, STAGES, Config, check

MODULE = "forkcal.conf"
_SOURCE_TEXTS = ("file", "column", "sheet", "decimal", "start", "end", "count", "percentile", "delimiter", "records")
_SOURCE_KEYS = [f"{side}.{key}" for side in ("service", "arrival") for key in _SOURCE_TEXTS]
# Values that are users' text, which Hydra's grammar would trip over or take for a list.
_TEXT_KEYS = ("out", "system", "name", "design.table", "fit.search.start", "executor.address", *_SOURCE_KEYS)
_SWEEP_FLAGS = {"-m", "--multirun"}
_OWN_FILE, _RERUN = "own_file", "own_run"
_FOLDER_FLAGS = {"--config-dir", "-cd", "--config-path", "-cp"}

ConfigStore.instance().store(name="schema", node=Config)


@dataclass(frozen=True)
class Request:
    """A composed config, with the ``keys`` that the user set: those win over a run folder's saved config.

    ``file_keys`` are those of their experiment file, and a job of a ``--multirun`` has its ``overrides``.
    """

    config: Config
    keys: tuple[str, ...]
    file_keys: tuple[str, ...] = ()
    overrides: Mapping[str, str] | None = None


def compose(overrides: Sequence[str]) -> Request:
    overrides, rerun = _rerun([str(each) for each in checks.listed("overrides", overrides)])
    with _plain_errors(), _own_hydra(), hydra.initialize_config_module(MODULE, version_base="1.3"):
        overrides = _prepared(overrides, rerun)
        return _request(hydra.compose("config", overrides), overrides)


def from_command_line(arguments: Sequence[str], added: Sequence[str] = ()) -> list[Request | InputError]:
    """One request, several for ``--multirun``, or none if Hydra answered a flag such as ``--cfg`` itself.

    A job whose config is bad has its error in its place, so that the others can still run.
    """
    if all(map(_is_plain_override, arguments)):
        return [compose([*added, *arguments])]
    requests: list[Request | InputError] = []
    arguments, rerun = _rerun(arguments)

    @hydra.main(config_path=f"pkg://{MODULE}", config_name="config", version_base="1.3")
    def collect(composed: DictConfig) -> None:
        state = HydraConfig.get()
        for kind in PLUG_INS if state.mode == RunMode.MULTIRUN else ():
            refuse_plug_ins(f"hydra/{kind}={getattr(state, kind)._target_}")
        try:
            with _plain_errors():
                request = _request(composed, state.overrides.task)
        except InputError as error:
            return requests.append(error)
        if state.mode == RunMode.MULTIRUN:
            request.config.out = str(Path(request.config.out) / str(state.job.num))
            pairs = (each.lstrip("+").partition("=") for each in state.overrides.task)
            request = dataclasses.replace(request, overrides={key: value.strip("'") for key, _, value in pairs})
        return requests.append(request)

    saved_arguments, saved_setting = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    with _plain_errors(), _own_hydra(), tempfile.TemporaryDirectory() as scratch:
        # Hydra wants its overrides together, wherever the user put the flags.
        overrides, flags = _overrides_and_flags(_prepared(arguments, rerun))
        sys.argv = ["forkcal calibrate", *added, f"hydra.sweep.dir={literal(scratch)}", *overrides, *flags]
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
    configs = [request.config for request in requests if isinstance(request, Request)]
    parents = [str(Path(config.out).parent) for config in configs]
    if len(set(parents)) == len(parents) > 1:
        for config, parent in zip(configs, parents, strict=True):
            config.out = parent
    return requests


def _rerun(arguments: Sequence[str]) -> tuple[list[str], dict[str, Any] | None]:
    """If the arguments name a run folder: the others, and its settings, which then stand in for an experiment."""
    others, path = without_run_folder(arguments)
    if path is None:
        return others, None
    groups = {argument.partition("=")[0].lstrip("+") for argument in others}
    if "experiment" in groups:
        raise InputError("Give --config-path or an experiment, not both: each is a whole set of settings.")
    saved = dataclasses.asdict(saved_config(path))
    saved.update(out=str(path.parent), stages=list(STAGES), dry_run=False)
    # A merge would bring back the default gates that this run did without.
    gates = saved["audit"]["gates"]
    lacking = [
        f"~audit.gates.{key}.{name}"
        for key in PREDICTOR_GATES
        for name in getattr(_default_config().audit.gates, key)
        if name not in gates[key] and "audit" not in groups
    ]
    return [*lacking, *others], {key: value for key, value in saved.items() if key not in groups}


def _is_plain_override(argument: str) -> bool:
    """Whether it surely needs nothing of ``hydra.main``, which composes the config twice."""
    key, is_override, value = argument.partition("=")
    if key.lstrip("+~") == "experiment":
        return (resources.files(MODULE) / "experiment" / f"{value}.yaml").is_file() and not Path(value).is_file()
    return bool(is_override) and not argument.startswith("-") and "hydra" not in key and "${" not in value


def _overrides_and_flags(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    overrides: list[str] = []
    flags: list[str] = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        is_override = ("=" in argument or argument.startswith("~")) and not argument.startswith("-")
        (overrides if is_override and before not in _FOLDER_FLAGS else flags).append(argument)
    return overrides, flags


def to_yaml(config: Config) -> str:
    return OmegaConf.to_yaml(escaped(dataclasses.asdict(config)))


def _as_node(values: dict[str, Any]) -> DictConfig:
    """A resolved config as OmegaConf holds it, with nothing left to expand."""
    return cast(DictConfig, OmegaConf.unsafe_merge(OmegaConf.structured(Config), escaped(values)))


def _as_config(node: Any) -> Config:
    config = cast(Config, OmegaConf.to_object(node))
    for section in config, config.design, config.service, config.arrival:
        vars(section).update(restored(vars(section)))
    return config


@functools.cache
def _default_config() -> Config:
    return compose([]).config


@functools.cache
def _defaults() -> DictConfig:
    """A saved config has its own gates for predictors, and no others."""
    defaults = _as_node(dataclasses.asdict(_default_config()))
    for name in PREDICTOR_GATES:
        defaults.audit.gates[name] = {}
    return defaults


@functools.lru_cache(maxsize=8)
def _over_defaults(pickled: bytes) -> Config:
    """Kept, since OmegaConf is slow and each stage asks again. The mapping is pickled only to serve as a key."""
    return _as_config(OmegaConf.merge(_defaults(), pickle.loads(pickled)))


def saved_config(path: Path) -> Config:
    """A run folder's config, checked anew; keys added to forkcal since it was saved take their defaults."""
    saved = read_document(path)
    try:
        if not isinstance(saved, Mapping):
            raise InputError("there is no mapping of settings.")
        with _plain_errors():
            config = copy.deepcopy(_over_defaults(pickle.dumps(saved)))
        check(config)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None
    return config


def continued(saved: Config, request: Request) -> Config:
    """The config for later stages on an existing folder: its saved one, changed only where the user said."""
    merged, asked = dataclasses.asdict(saved), dataclasses.asdict(request.config)
    keys = ["out", "stages", "dry_run", "executor", *request.keys]
    if "experiment" in request.keys:
        keys += ["fit", "audit"]
    for key in keys:
        _copy_value(key.split("."), asked, merged)
    config = _as_config(_as_node(merged))
    for section in POINT_SECTIONS:
        may_change = section in ("simulation", "seed") and "simulate" in config.stages
        if not may_change and getattr(config, section) != getattr(saved, section):
            raise InputError(f"A change to {section} needs the stages that use it to run again; leave out stages=.")
    return config


def _copy_value(path: Sequence[str], source: dict[str, Any], target: dict[str, Any]) -> None:
    head, *rest = path
    if head not in source:
        return
    if rest and isinstance(source[head], dict) and isinstance(target.get(head), dict):
        _copy_value(rest, source[head], target[head])
    else:
        target[head] = source[head]


def literal(value: object) -> str:
    """A user's text, or a list of texts, as the value of an override that Hydra will leave as it is."""
    return quoted(escaped(value))


def quoted(value: object) -> str:
    """A value as one string in Hydra's grammar, or a list as a list of them."""
    if isinstance(value, list):
        return f"[{','.join(map(quoted, value))}]"
    text = str(value)
    escaped = re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + ("\\'" if found[2] else ""), text)
    return f"'{escaped}'"


def _request(composed: DictConfig, overrides: Sequence[str]) -> Request:
    config = _as_config(composed)
    check(config)
    keys, file_keys = tuple(override.partition("=")[0].lstrip("+~") for override in overrides), []
    for choice in (each.partition("=")[2] for each in overrides if each.startswith(f"experiment={_OWN_FILE}")):
        node = ConfigStore.instance().load(f"experiment/{choice}.yaml").node
        file_keys += [key for key, _ in leaves(_unresolved(node))]
    warn(*unread_warnings(_unresolved(composed), config, (*keys, *file_keys)))
    return Request(config, keys, tuple(file_keys))


def _unresolved(node: DictConfig) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(node))


def _prepared(arguments: Sequence[str], rerun: dict[str, Any] | None) -> list[str]:
    sweeping, prepared = not _SWEEP_FLAGS.isdisjoint(arguments), []
    if rerun:
        ConfigStore.instance().store(group="experiment", name=_RERUN, node=escaped(rerun), package="_global_")
        prepared.append(f"experiment={_RERUN}")
    for argument in arguments:
        key, _, value = argument.partition("=")
        if sweeping:
            refuse_plug_ins(argument)
        if is_formula := bool(value) and key.lstrip("+").startswith("fit.formulas."):
            # It is set whether or not it was there, and needs no quotes for Hydra.
            argument = f"{(key := '++' + key.lstrip('+'))}={value}"
            is_formula = not value.startswith("{") and not re.search(r"\.(start|bounds|figure)\b", key.split(".", 2)[2])
        is_several = sweeping and not value.startswith("{") and not Path(value[:200]).exists()
        # A comma inside a formula's min() or max() parts no values.
        values = re.split(r",(?![^(]*\))" if is_formula else ",", value) if is_several else [value]
        if key == "experiment":
            argument = f"experiment={','.join(map(_experiment, values, range(len(values))))}"
        elif (is_formula or key in _TEXT_KEYS) and value and not re.match(r"['\"]|(choice|range|glob)\(", value):
            argument = f"{key}={','.join(each if each == 'null' else quoted(_unless_missing(each)) for each in values)}"
        prepared.append(argument)
    return prepared


def _unless_missing(text: str) -> str:
    """An override may interpolate, but ``???`` in one can only be meant as text."""
    return escaped(text) if text == "???" else text


def _experiment(choice: str, number: int) -> str:
    """The name of a choice in the ``experiment`` group. A user's own file is made one."""
    path = Path(choice)
    if path.suffix.lower() not in (".yaml", ".yml") and not path.is_file():
        return choice
    notes: list[str] = []
    content: Any = read_document(path, notes)
    warn(*notes)
    if not isinstance(content, Mapping):
        raise InputError(f"{path} must be a mapping of settings, such as 'design: {{k: [2, 4]}}'.")
    for key in content.keys() & {"name", "out", "seed", "stages", "design", "simulation", "fit", "audit", "executor"}:
        if content[key] is None:
            raise InputError(f"In {path}, {key} is empty; give it a value, or leave it out.")
    for entry in content.get("defaults") or ():
        refuse_plug_ins(str(entry))
    node = {"name": escaped(path.stem), **content}
    # A file that an experiment names lies beside it, unless there is one where the command runs.
    for section, key in (
        (node, "system"),
        (node.get("design"), "table"),
        (node.get("service"), "file"),
        (node.get("arrival"), "file"),
    ):
        if isinstance(section, dict) and isinstance(section.get(key), str) and (path.parent / section[key]).is_file():
            section[key] = escaped(str(path.parent / section[key]))
    ConfigStore.instance().store(group="experiment", name=f"{_OWN_FILE}{number}", node=node, package="_global_")
    return f"{_OWN_FILE}{number}"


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
        # A user's experiment file is a choice for one command only.
        choices = ConfigStore.instance().repo.get("experiment", {})
        for name in [name for name in choices if name.startswith((_OWN_FILE, _RERUN))]:
            del choices[name]


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        group, _, choice = str(error.missing_cfg_file).rpartition("/")
        if plug_in := PLUG_INS.get(group.removeprefix("hydra/")):
            raise InputError(plug_in) from None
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
