"""The commands that reproduce one of the report's cases."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path

from ....models.common.errors import InputError
from ....models.distributions.families import SCV_FAMILIES
from ....models.systems.fork_join import ForkJoin
from ....models.systems.networks import System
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

    def for_case(self, system: System, name: str, predictor: str) -> list[str]:
        flags = self.system_flags(system, name)
        source = f" --calibration {shlex.quote(self.calibration)}" if self.calibration else ""
        simulate = [f"forkcal simulate {flags} --precision 0.002"] if self.simulates else []
        return [f"forkcal predict {flags} --predictor {predictor}{source}", *simulate]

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
    flags += "" if system.service.family == "two_moment" else f" --family {system.service.family}"
    return flags if system.service.mean == 1 else f"{flags} --mean {system.service.mean:.10g}"
