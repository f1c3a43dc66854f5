"""Where plants and their target poles come from: families, pole patterns and plant files."""

from study.base.registry import Registry
from study.plants.interface import Family, Pattern

FAMILIES: Registry[Family] = Registry(
    "families",
    {
        "gaussian": "study.plants.families.gaussian:FAMILY",
        "cascade": "study.plants.families.cascade:FAMILY",
        "noncyclic": "study.plants.families.noncyclic:FAMILY",
        "file": "study.plants.families.file:FAMILY",
    },
)

PATTERNS: Registry[Pattern] = Registry(
    "patterns",
    {
        "mixed": "study.plants.patterns.radius:MIXED",
        "butterworth": "study.plants.patterns.radius:BUTTERWORTH",
        "real": "study.plants.patterns.radius:REAL",
        "shifted": "study.plants.patterns.shifted:PATTERN",
        "explicit": "study.plants.patterns.explicit:PATTERN",
    },
)
