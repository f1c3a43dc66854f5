"""Ways to place poles: one file per method."""

from study.base.registry import Registry
from study.methods.interface import Method

METHODS: Registry[Method] = Registry(
    "methods",
    {
        "robust": "study.methods.robust:METHOD",
        "refined": "study.methods.refined:METHOD",
        "dyadic": "study.methods.dyadic:METHOD",
        "output_locus": "study.methods.output_locus:METHOD",
        "bass_gura": "study.methods.bass_gura:METHOD",
        "companion": "study.methods.companion:METHOD",
        "model_following": "study.methods.model_following:METHOD",
        "lqr": "study.methods.lqr:METHOD",
        "output_dyadic": "study.methods.output_dyadic:METHOD",
        "output_complete": "study.methods.output_complete:METHOD",
        "scipy_yt": "study.methods.scipy_peers:YT",
        "scipy_knv": "study.methods.scipy_peers:KNV",
        "slicot": "study.methods.slicot:METHOD",
    },
    adapter="study.methods.function:from_plug_in",
)
