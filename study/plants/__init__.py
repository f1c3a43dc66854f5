"""The families, which draw plants, and the patterns, which choose their target poles."""

from study.base.registry import Registry
from study.plants.interface import Family, Pattern

FAMILIES: Registry[Family] = Registry(
    "families",
    {
        "gaussian": "study.plants.families.gaussian:FAMILY",
        "cascade": "study.plants.families.cascade:FAMILY",
        "noncyclic": "study.plants.families.noncyclic:FAMILY",
        "uniform": "study.plants.families.uniform:FAMILY",
        "stable": "study.plants.families.stable:FAMILY",
        "mechanical": "study.plants.families.mechanical:FAMILY",
        "sparse": "study.plants.families.sparse:FAMILY",
        "ill_scaled": "study.plants.families.ill_scaled:FAMILY",
        "nearly_uncontrollable": "study.plants.families.nearly_uncontrollable:FAMILY",
        "uncontrollable": "study.plants.families.uncontrollable:FAMILY",
        "wie-bernstein": "study.plants.families.wie_bernstein:FAMILY",
        "file": "study.plants.families.file:FAMILY",
        "file-script": "study.plants.families.script:FAMILY",
        "file-stack": "study.plants.families.stack:FAMILY",
    },
    adapter="study.plants.families.function:from_plug_in",
)

PATTERNS: Registry[Pattern] = Registry(
    "patterns",
    {
        "mixed": "study.plants.patterns.radius:MIXED",
        "butterworth": "study.plants.patterns.radius:BUTTERWORTH",
        "real": "study.plants.patterns.radius:REAL",
        "random": "study.plants.patterns.random:PATTERN",
        "repeated": "study.plants.patterns.radius:REPEATED",
        "response": "study.plants.patterns.radius:RESPONSE",
        "deadbeat": "study.plants.patterns.deadbeat:PATTERN",
        "circle": "study.plants.patterns.radius:CIRCLE",
        "shifted": "study.plants.patterns.shifted:PATTERN",
        "region": "study.plants.patterns.region:PATTERN",
        "none": "study.plants.patterns.none:PATTERN",
        "explicit": "study.plants.patterns.explicit:PATTERN",
        "own": "study.plants.patterns.own:PATTERN",
    },
)
