"""A market over several periods as named blocks of variables and rows, for any network."""

from opf.model.blocks import Label, Rows, Variables
from opf.model.expression import Expression
from opf.model.market import Dispatch, Market, Outcome
from opf.model.problem import Point, Problem

__all__ = [
    "Dispatch",
    "Expression",
    "Label",
    "Market",
    "Outcome",
    "Point",
    "Problem",
    "Rows",
    "Variables",
]
