"""What to try when a design meets its targets, but would not survive in practice."""

from typing import Any

from study.cli.place.specification import Specification
from study.design.result import Design

# Twice the usual design limit. It vouches for only 14 degrees of phase margin.
_HIGH_PEAK = 4.0
_FAR_DRIFT = 0.01  # A hundred times the error in the plant that causes it.


def fragility_advice(spec: Specification, design: Design, options: dict[str, Any]) -> str | None:
    peak, drift = design.metrics["sensitivity_peak"], design.metrics["pole_drift"]
    if peak > _HIGH_PEAK:
        fault, objective = f"its sensitivity peak is {peak:.3g}", "sensitivity_peak"
    elif drift > _FAR_DRIFT and len(set(design.targets.tolist())) == len(design.poles):
        fault, objective = (
            f"an error of 0.01% in the plant moves its poles by {drift:.0%}",
            "stability_radius",
        )
    else:
        return None
    if design.output_feedback:
        fix = "try a smaller --option max_gain, a larger --order, or --problem compensator"
    elif spec.channels > 1 and objective not in (options.get("objective"), design.method.partition(":")[2]):
        method = "" if design.method == "robust" else "--method robust "
        fix = f"try {method}--option objective={objective}"
    else:
        fix = "try targets nearer the open-loop poles" + (
            ", or move fewer with --move" if not spec.problem.move else ""
        )
    return f"the loop is fragile: {fault}; {fix}"
