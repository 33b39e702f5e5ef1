"""Keeping users' text as text in a config, where OmegaConf would read ``${...}`` and ``???`` as its own."""

import re
from collections.abc import Callable
from typing import Any


def _each_text(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {key: _each_text(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_each_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def escaped(value: Any) -> Any:
    """OmegaConf undoes the escape of ``${`` itself. It has none for ``???``, so ``restored`` undoes that one."""

    def escape(text: str) -> str:
        if re.fullmatch(r"\\*\?\?\?", text):
            return "\\" + text
        return re.sub(r"(\\*)\$\{", lambda found: 2 * found[1] + "\\${", text)

    return _each_text(value, escape)


def restored(value: Any) -> Any:
    return _each_text(value, lambda text: text[1:] if re.fullmatch(r"\\+\?\?\?", text) else text)
