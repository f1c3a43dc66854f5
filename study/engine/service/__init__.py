"""Submitted studies, which a cluster runs with no client attached."""
