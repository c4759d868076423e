"""Axes in per cent of a chart's frame, so that a chart fits any width with its text unscaled."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Axis:
    low: float
    high: float
    upward: bool = False

    @classmethod
    def around(cls, low: float, high: float, margin: float, *, upward: bool = False) -> "Axis":
        """`margin` is a share of the span."""
        room = margin * (high - low) or max(0.05 * abs(high), 0.5)
        return cls(low - room, high + room, upward)

    def __call__(self, value: float) -> str:
        share = (value - self.low) / (self.high - self.low)
        return f"{100 * (1 - share if self.upward else share):.2f}%"

    def ticks(self, unit: float = 1.0, least_step: float = 0.0) -> list[tuple[str, str]]:
        """Return the label and the place of round numbers of this unit."""
        low, high = self.low / unit, self.high / unit
        rough = max((high - low) / 8, least_step)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        steps = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        return [(f"{n * step:,.10g}".replace("-", "−"), self(n * step * unit)) for n in steps]
