"""The few columns that best explain a target by least squares: forward selection, with swaps and restarts."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...models.common.arrays import Array

# A column with less than this share of its square outside the chosen ones would add only rounding.
DEPENDENT = 1e-6
# A swap must gain this share of the target's square.
WORTH_A_SWAP, MOST_SWAPS = 1e-10, 200
# A restart keeps this share of the best columns so far.
KEPT = 2 / 3


class Subsets:
    def __init__(self, columns: Array, target: Array) -> None:
        scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        self.gram, self.products, self.total = scaled.T @ scaled, scaled.T @ target, float(target @ target)

    def best(self, count: int, restarts: int, start: Sequence[int] = ()) -> list[int]:
        """So many columns, or fewer if the rest depend on those. It is the same each time."""
        rng, best = np.random.default_rng(0), self._grown(list(start), count)
        for _ in range(restarts):
            other = self._grown(rng.permutation(best)[: int(KEPT * len(best))].astype(int).tolist(), count)
            best = other if self._explained(other) > self._explained(best) + WORTH_A_SWAP * self.total else best
        return best

    def path(self, most: int, restarts: int) -> list[list[int]]:
        """For each length from 1. Each starts from the next shorter, and is then tried from the next longer."""
        choices: list[list[int]] = []
        for count in range(1, most + 1):
            choices.append(self.best(count, restarts, choices[-1] if choices else ()) or [0])
        for count in range(most - 1, 0, -1):
            shorter = max(map(list, itertools.combinations(choices[count], count)), key=self._explained, default=[])
            choices[count - 1] = max(choices[count - 1], self._grown(shorter, count), key=self._explained)
        return choices

    def _explained(self, chosen: list[int]) -> float:
        return float(self.products[chosen] @ np.linalg.solve(self.gram[np.ix_(chosen, chosen)], self.products[chosen]))

    def _gains(self, chosen: list[int]) -> tuple[Array, Array]:
        """What each column would add to the explained square: beside the chosen ones, and in place of each of them."""
        inverse, crossed = np.linalg.inv(self.gram[np.ix_(chosen, chosen)]), self.gram[chosen]
        weights, projections, variances = inverse @ self.products[chosen], inverse @ crossed, np.diag(inverse)[:, None]
        left, outside = self.products - weights @ crossed, np.diag(self.gram) - (projections * crossed).sum(axis=0)
        freed = _gain(left + projections * weights[:, None] / variances, outside + projections**2 / variances)
        swapping = freed - weights[:, None] ** 2 / variances
        swapping[:, chosen] = 0
        return _gain(left, outside), swapping

    def _grown(self, chosen: list[int], count: int) -> list[int]:
        while len(chosen) < count and (adding := self._gains(chosen)[0]).max() > WORTH_A_SWAP * self.total:
            chosen.append(int(adding.argmax()))
        for _ in range(MOST_SWAPS if chosen else 0):
            swapping = self._gains(chosen)[1]
            if swapping.max() <= WORTH_A_SWAP * self.total:
                break
            place, column = np.unravel_index(swapping.argmax(), swapping.shape)
            chosen[place] = int(column)
        return chosen


def _gain(product: Array, outside: Array) -> Array:
    return np.where(outside > DEPENDENT, product**2 / np.maximum(outside, DEPENDENT), 0)
