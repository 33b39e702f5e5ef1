"""What every format has to say of a predictor: its pieces, their inputs, its domain and its error."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...models.common.caching import cached_property
from ...models.predictors.formulas.expressions import Expression, parse
from ...models.predictors.protocol import Predictor
from .pieces import Piece, Pieces

MARK = "Written by forkcal export"


@dataclass(frozen=True)
class Exported:
    """``errors`` are sentences, and so are its ``notes`` on the coefficients."""

    predictor: Predictor
    own: Pieces
    errors: Sequence[str]
    notes: Sequence[str]

    def expression(self, piece: Piece) -> Expression:
        return parse(piece.formula, tuple(self.own.box))

    @cached_property
    def figures(self) -> list[str]:
        return list(dict.fromkeys(piece.figure for piece in self.own.pieces))

    @cached_property
    def used(self) -> set[str]:
        """The variables that the formulas need, and those that they follow from."""
        used = {name for piece in self.own.pieces for name in (*self.expression(piece).variables, *piece.where)}
        used |= {"k"} if "h_k" in used else set()
        return used | {"scv", "arrival_scv", "beta"} if used & {"beta", "arrival_scv"} else used

    @cached_property
    def inputs(self) -> dict[str, float | None]:
        """Each, with its value if it has only one. β and the arrival SCV stand for each other."""
        box, names = self.own.box, [*self.own.box, *sorted(self.used - {"h_k"})]
        return {name: box[name][0] if name in box and box[name][0] == box[name][1] else None for name in names}

    @property
    def title(self) -> str:
        return f"{self.predictor.name}: {self.predictor.summary}."

    @property
    def statements(self) -> list[str]:
        ranges = (f"{name} {low:g}" + f" to {high:g}" * (high > low) for name, (low, high) in self.own.box.items())
        return [f"Domain: {self.own.systems}; {'; '.join(ranges)}.", self.own.units, *self.errors]
