"""What a calibration found."""

from gaugeplan_core.notices import Pressure, QuantityFormat, in_si
from gaugeplan_core.phrases import counted
from gaugeplan_core.v1.calibration_pb2 import Calibration


def is_worse(result: Calibration) -> bool:
    return round(result.rmse_after_m, 2) > round(1.1 * result.rmse_before_m, 2)


def summary(result: Calibration, quantity: QuantityFormat = in_si) -> str:
    """The report does not escape this sentence, so it must hold no text of the user's."""
    outliers = sum(residual.outlier for residual in result.residuals)
    words = [f"Fitted to {counted(len(result.residuals) - outliers, 'reading')}"]
    words.append(f", with {outliers:,} more left out." if outliers else ".")
    if result.rmse_before_m:
        before = quantity(Pressure(result.rmse_before_m), ".2f")
        after = quantity(Pressure(result.rmse_after_m), ".2f")
        verb = "rose" if is_worse(result) else "went"
        words.append(f" The error in pressure {verb} from {before} to {after} (RMS).")
    if result.macro:
        words.append(
            f" {'Every' if result.within_30_percent else 'Not every'} pressure and flow is "
            "within 30%."
        )
    return "".join(words)


def estimate_columns(result: Calibration) -> tuple[str, ...]:
    return "Demand pattern" if result.macro else "Group", "Factor", "95% interval"


def estimate_rows(result: Calibration) -> list[tuple[str, ...]]:
    return [
        (
            e.group,
            f"{e.factor:.3f}",
            f"{e.factor_low:.3g} to {e.factor_high:.3g}" + " (not seen)" * (not e.seen),
        )
        for e in result.parameters
    ]
