"""The tree that a case file is parsed into."""

from typing import Any, NamedTuple


class Node(NamedTuple):
    """An expression or a statement. `at` is its offset in the text.

    kind        parts
    value       a matrix or a string
    name        the name
    field       owner, the field's name
    ( and {     owner, subscripts or arguments
    matrix      rows, each an offset and either nodes or plain floats
    cell        rows, as for a matrix
    unary       operators, operand
    chain       first operand, (operator, operand) pairs applied from the left
    range       two or three bounds
    all         a lone colon
    assign      targets, expression
    if          (condition or None, statements) pairs
    for         the variable's name, its values, statements
    show        a value that stands alone, which MATLAB would print
    clear       names, or none for all
    return, break, continue, define_constants, nothing
    """

    kind: str
    at: int
    parts: tuple[Any, ...] = ()


class Script(NamedTuple):
    outputs: list[str]
    statements: list[Node]


class Fault(Exception):
    """What is wrong at an offset in the text; without one, in the statement being run."""

    def __init__(self, cause: str, at: int | None = None) -> None:
        super().__init__(cause)
        self.at = at
