"""The language of cuts, weights and definitions. An expression is data: nothing here runs code."""

from lyzflow._expression.parser import parse
from lyzflow._expression.tree import Node

__all__ = ["Node", "parse"]
