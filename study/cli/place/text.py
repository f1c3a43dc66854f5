"""What `study place` says about one design."""

from math import isnan

import numpy as np

from study.analysis.tables.table import number
from study.analysis.tables.text import wrap, write_text
from study.base.poles import format_pole
from study.cli.design_text import INDENT, design_json, matrix_lines, pole_table
from study.cli.place.specification import Specification
from study.design.result import Design
from study.metrics import METRICS


def json(spec: Specification, design: Design) -> str:
    return design_json(design, **spec.context())


def text(spec: Specification, design: Design, width: int) -> str:
    """The verdict, the gain and the poles. The user has the plant already."""
    head = [*spec.heading(), f"Method: {design.method}", f"Status: {design.status}. {_verdict(spec, design)}"]
    parts = [
        "\n".join(wrap(line, width, indent=INDENT) for line in head),
        *(
            "\n".join(
                [title, *(INDENT + row for row in matrix_lines(gain, width - len(INDENT), format_pole))]
            )
            for title, gain in _gains(spec, design).items()
        ),
        wrap("Copy every digit: rounding a gain can move its poles far.", width),
        write_text(pole_table(design), width),
    ]
    return "\n\n".join(parts)


def _verdict(spec: Specification, design: Design) -> str:
    assigned, count = len(design.targets), len(design.poles)
    if design.status != "ok":
        sentences = [design.reason[:1].upper() + design.reason[1:]]
    else:
        repeated = len(set(design.targets.tolist())) < assigned
        root = ", or its k-th root if repeated k times" if repeated else ""
        sentences = [f"Every assigned target is met within {spec.tolerance:g}{root}"] if assigned else []
    if assigned < count:
        sentences.append(f"The method assigns {assigned or 'none'} of the {count} poles")
    if design.metrics["gain_limited"]:
        sentences.append("Its search stopped at the gain limit, max_gain")
    sentences.append(f"The loop is {'stable' if design.metrics['stability_margin'] > 0 else 'NOT stable'}")
    return ". ".join(sentences) + "."


def _gains(spec: Specification, design: Design) -> dict[str, np.ndarray]:
    """Each matrix, under the law that it belongs in."""
    measured = "y" if design.output_feedback else "x"
    step = "{0}[k+1]" if design.discrete else "d{0}/dt"
    E, Du = "E " * (spec.plant.E is not None), " - D u" * spec.plant.has_feedthrough
    observer = f"Observer gain L, for {E}{step.format('z')} = A z + B u + L (y - C z{Du})"
    if spec.estimator == "current":
        observer = f"Observer gain L, for z = w + L (y - C w{Du}) with the prediction w[k+1] = A z + B u"
    if spec.problem == "observer":
        return {observer: design.gain}
    if spec.problem == "compensator":
        return {"Gain K, for u = -K z": design.gain, observer: design.details["observer_gain"]}
    if spec.problem == "integral":
        integrator = f"{step.format('v')} = {'v + ' * design.discrete}r - y"
        return {
            f"Gain K, for u = -K {measured} - Kv v": design.details["proportional_gain"],
            f"Integral gain Kv, where {integrator}": design.details["integral_gain"],
        }
    if spec.order:
        law = f"of the controller {step.format('z')} = Ac z + Bc y, u = Cc z + Dc y"
        return {
            f"{name}c" + f", {law}" * (name == "A"): design.details[f"controller_{name}"] for name in "ABCD"
        }
    return {f"Gain K, for u = -K {measured}": design.gain}


def metrics(design: Design, width: int) -> str:
    values = {name: design.metrics[name] for name in METRICS.own if METRICS[name].meaning is not None}
    shown = {name: number(value) for name, value in values.items() if not isnan(value)}
    names, digits = max(map(len, shown)), max(map(len, shown.values()))
    lines = ["Metrics"]
    for name, value in shown.items():
        label = INDENT + name.ljust(names) + INDENT + value.rjust(digits) + INDENT
        lines.append(wrap(METRICS[name].meaning or METRICS[name].long_name, width, label))
    return "\n".join(lines)
