"""The commands that reproduce one of the report's cases."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ....models.common.errors import InputError
from ....models.distributions.families import SCV_FAMILIES
from ....models.systems.fork_join import ForkJoin
from ....models.systems.kinds import System
from ...design.points import system_text
from ...folder.run_folder import write_atomically

# A longer system goes in a file beside the report, and not on a command line.
LONGEST_INLINE_SYSTEM = 1500


@dataclass
class Commands:
    """``files`` collects the system files that the commands need, for the folder ``out``."""

    calibration: str | None
    out: Path
    simulates: bool = True  # not for results from elsewhere, which a simulation would not reproduce
    longest_inline: int = LONGEST_INLINE_SYSTEM
    files: dict[Path, str] = field(default_factory=dict)

    def for_case(self, system: System, name: str, predictor: str, level: float | None = None) -> list[str]:
        flags = self.system_flags(system, name) + (f" --quantile {level:.10g}" if level else "")
        simulate = [f"forkcal simulate {flags} --precision 0.002"] if self.simulates else []
        return [f"forkcal predict {flags} --predictor {predictor}{self._source}", *simulate]

    def for_sliders(
        self, system: System, place: Mapping[str, float], axes: Sequence[str]
    ) -> tuple[str, dict[str, str]]:
        """The command for ``system`` without the numbers that have sliders, and what comes before each one's value."""
        plain = _moment_flags(system)
        if plain and "rho" in place and place.keys() <= {"k", "rho", "scv", "beta", "arrival_scv", "family"}:
            flags = {axis: f"--{axis.replace('_', '-')} " for axis in place}
            given = dict(re.findall(r"(--\S+ )(\S+)", plain))
            if "beta" in place:
                given = {flag: value for flag, value in given.items() if flag != "--arrival-scv "}
                given["--beta "] = f"{place['beta']:.10g}"
            kept = " ".join(flag + value for flag, value in given.items() if flag not in map(flags.get, axes))
        else:
            flags = {axis: f"--set {shlex.quote(axis)}=" for axis in place}
            # A load or a β that is held must be set again, since the other numbers move it.
            held = [f"{flags[axis]}{place[axis]:.10g}" for axis in ("rho", "beta") if axis in place.keys() - axes]
            kept = " ".join([self.system_flags(system, "explore"), *held])
        return f"forkcal predict{self._source} {kept}".strip(), flags

    @property
    def _source(self) -> str:
        return f" --calibration {shlex.quote(self.calibration)}" if self.calibration else ""

    def write_files(self) -> None:
        for path, text in self.files.items():
            if path.exists() and not path.read_bytes().startswith((b'{"k":', b'{"arrival":')):
                raise InputError(f"{path} is not forkcal's, and would be overwritten; move it away.")
            write_atomically(path, text.encode())

    def system_flags(self, system: System, name: str) -> str:
        if flags := _moment_flags(system):
            return flags
        text = system_text(system)
        if len(text) <= self.longest_inline:
            return f"--system {shlex.quote(text)}"
        path = self.out / "systems" / f"{name}.json"
        self.files[path] = text
        return f"--system {shlex.quote(str(path))}"


def _moment_flags(system: System) -> str | None:
    """Flags of plain numbers, if those can describe the system."""
    if not isinstance(system, ForkJoin) or system.local or system.extras or system.unit:
        return None
    if system.service.family not in SCV_FAMILIES or system.arrival.family not in ("two_moment", "exponential"):
        return None
    flags = f"--k {system.k} --rho {system.rho:.10g} --scv {system.scv:.10g}"
    flags += "" if system.arrival_scv == 1 else f" --arrival-scv {system.arrival_scv:.10g}"
    flags += f" --family {system.service.family}"
    return flags if system.service.mean == 1 else f"{flags} --mean {system.service.mean:.10g}"
