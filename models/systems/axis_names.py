"""What the name of a system's number says of it, such as ``calls.db.timeout``."""

import re

from .graph_servers import SERVER_KEYS
from .keys import COVARIATES, SYSTEM_KEYS
from .step_times import TIME_KEYS
from .steps import CALL_KEYS, SHARE

# The row of each option, by its kind.
KEYS = {"share": SHARE} | TIME_KEYS | SERVER_KEYS | CALL_KEYS | SYSTEM_KEYS


def kind_of(axis: str) -> str:
    """An axis's name without any station's, server's or entry's."""
    if axis.startswith(f"{COVARIATES}."):
        return COVARIATES
    return "share" if re.match(r"(schedule\.\d+\.)?entry\.", axis) else axis.rpartition(".")[2]


def time_power(axis: str) -> int:
    """How the number changes with the unit of time."""
    kind = kind_of(axis)
    is_time = kind in ("service_mean", "local_mean", "mean", "think", "at") or (kind in KEYS and KEYS[kind].is_time)
    return -1 if kind in ("rate", "local_rate") else int(is_time)
