"""The schema of a study, and its messages."""

from study.config.resolved import Study

__all__ = ["Study"]
