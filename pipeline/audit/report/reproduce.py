"""The commands that reproduce one of the report's cases."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path

from ....models.distributions.families import SCV_FAMILIES
from ....models.systems.fork_join import ForkJoin
from ....models.systems.networks import System
from ...design.points import system_text

# A longer system goes in a file beside the report, and not on a command line.
LONGEST_INLINE_SYSTEM = 1500


@dataclass
class Commands:
    """``files`` collects the system files that the commands need, for the folder ``out``."""

    calibration: str | None
    out: Path
    files: dict[Path, str] = field(default_factory=dict)

    def for_case(self, system: System, name: str, predictor: str) -> list[str]:
        flags = _moment_flags(system) or self._system_flag(system, name)
        source = f" --calibration {shlex.quote(self.calibration)}" if self.calibration else ""
        return [
            f"forkcal predict {flags} --predictor {predictor}{source}",
            f"forkcal simulate {flags} --precision 0.002",
        ]

    def _system_flag(self, system: System, name: str) -> str:
        text = system_text(system)
        if len(text) <= LONGEST_INLINE_SYSTEM:
            return f"--system {shlex.quote(text)}"
        path = self.out / "systems" / f"{name}.json"
        self.files[path] = text
        return f"--system {shlex.quote(str(path))}"


def _moment_flags(system: System) -> str | None:
    """Flags of plain numbers, if those can describe the system."""
    if not isinstance(system, ForkJoin) or system.local or system.extras:
        return None
    if system.service.family not in SCV_FAMILIES or system.arrival.family not in ("two_moment", "exponential"):
        return None
    flags = (
        f"--k {system.k} --rho {system.rho:.10g} --scv {system.scv:.10g} --arrival-scv {system.arrival_scv:.10g} "
        f"--family {system.service.family}"
    )
    return flags if system.service.mean == 1 else f"{flags} --mean {system.service.mean:.10g}"
