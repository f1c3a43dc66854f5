"""The sentences that keep a win in proportion: what the winner optimised, and what its controller costs."""

import numpy as np

from study.analysis.read.catalogue import Entry, configured, labels
from study.analysis.read.studies import split_by_sensors
from study.analysis.report.findings import CONDITIONING, GAIN, Contest, Findings
from study.analysis.report.quality import headline_metrics, metric_words
from study.analysis.report.wording import sentence
from study.analysis.tables.table import number
from study.base.wording import listed
from study.methods import METHODS

# The metrics that an objective minimises, where they are not just the one of its own name.
_METRICS_OF_OBJECTIVE = {
    "conditioning": CONDITIONING,
    "gain_norm": GAIN,
    "h2": (*CONDITIONING, *GAIN, "stability_radius", "sensitivity_peak"),
    "margin": ("stability_margin",),
}
# Fixed controllers whose gains differ by less than this factor use about the same effort.
_UNEQUAL_GAINS = 2.0


def optimised_wins(findings: Findings, contest: Contest) -> str:
    """Return a sentence on the winners that optimise the very metric that they win, or ""."""
    entries = configured(findings.ds, "methods")
    names = labels(findings.ds, "algorithm")
    clauses = []
    for metric in headline_metrics(contest):
        standing = contest.standings[metric]
        for method in standing.winners()[:1]:
            entry = entries.get(names[method])
            if entry and not findings.is_own[method] and metric in _optimised_metrics(entry):
                aim = f"the {metric_words(standing)}"
                if entry.get("objective") == "h2":  # It improves several metrics, but is none of them.
                    aim = f"a measure related to {aim}"
                clauses.append(f"{findings.named([method])} optimises {aim}")
    if not clauses:
        return ""
    leads = "that lead is" if len(clauses) == 1 else "those leads are"
    return sentence(f"{listed(clauses)}, so {leads} to be expected")


def _optimised_metrics(entry: Entry) -> tuple[str, ...]:
    """Return the metrics that a built-in method optimises with these options."""
    if entry["name"] not in METHODS.built_in:
        return ()
    option = METHODS[entry["name"]].options.model_fields.get("objective")
    if option is None:
        return ()
    objective = entry.get("objective") or option.default
    return _METRICS_OF_OBJECTIVE.get(objective, (objective,))


def unequal_sensors(findings: Findings, contest: Contest) -> str:
    """Return a sentence if a given controller of the outputs competes with a feedback of the whole state."""
    of_states, of_outputs = split_by_sensors(findings.ds, contest.methods, contest.cases)
    if not of_outputs or not of_states:
        return ""
    return sentence(
        f"the controllers differ in their sensors: every state is measured for {findings.named(of_states)},",
        f"but only the outputs for {findings.named(of_outputs)}",
    )


def unequal_gains(findings: Findings, contest: Contest, case: int) -> str:
    """Return a sentence with the extreme gains of a case's fixed controllers, if they differ much."""
    known = [name for name in GAIN if f"{name}_median" in findings.summary]
    if not contest.is_fixed or not known:
        return ""
    gains = findings.summary[f"{known[0]}_median"].values[case]
    methods = sorted((each for each in contest.methods if np.isfinite(gains[each])), key=gains.__getitem__)
    if not methods:
        return ""
    least = methods[0]
    largest = methods[-1]
    if gains[largest] <= _UNEQUAL_GAINS * gains[least]:
        return ""
    return sentence(
        f"the controllers differ in effort: the gain norm is {number(gains[largest])} with",
        f"{findings.named([largest])} and {number(gains[least])} with {findings.named([least])}",
    )
