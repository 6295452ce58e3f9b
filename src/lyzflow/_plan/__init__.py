"""The settings, compiled: which analyses there are, and the shapes of what they sum."""

from lyzflow._plan.analysis import Analysis, Plan, Variation

__all__ = ["Analysis", "Plan", "Variation"]
