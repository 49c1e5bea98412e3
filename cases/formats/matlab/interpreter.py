"""Runs a parsed case file. It reaches nothing outside but the cases that it starts from."""

from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any

import numpy as np

from cases.formats.matlab import indexing, values
from cases.formats.matlab.functions import COLUMNS, FUNCTIONS
from cases.formats.matlab.parser import OUTSIDE
from cases.formats.matlab.syntax import Fault, Node

_SIGNATURES = {name: signature(function) for name, function in FUNCTIONS.items()}
_ONLY_PRINT = ("disp", "display", "fprintf", "printf", "warning")
# What a loop pays, in the budget's cells, each time that it runs a statement or an operation.
_STEP_COST = 10


class Machine:
    """`other_case` gives the case of a name as a struct, or None if there is no such case."""

    def __init__(self, budget: values.Budget, other_case: Callable[[str], Any]) -> None:
        self.variables: dict[str, Any] = {}
        self.budget = budget
        self.other_case = other_case
        self.ends: list[int] = []
        self.loops = 0

    def run(self, statements: Sequence[Node]) -> str | None:
        """Run statements, up to any `return`, `break` or `continue`, which is given back."""
        for statement in statements:
            try:
                if jump := self._execute(statement):
                    return jump
            except Fault as fault:
                fault.at = statement.at if fault.at is None else fault.at
                raise
        return None

    def _step(self, count: int = 1) -> None:
        if self.loops:
            self.budget.spend(count, _STEP_COST)

    def _execute(self, statement: Node) -> str | None:
        kind, _, parts = statement
        self._step(len(parts))
        if kind == "if":
            for condition, block in parts:
                if condition is None or self._holds(self.value(condition)):
                    return self.run(block)
        elif kind == "for":
            return self._loop(*parts)
        elif kind == "assign":
            self._assignment(*parts)
        elif kind == "show":
            self._show(*parts)
        elif kind == "clear":
            for name in parts or list(self.variables):
                self.variables.pop(name, None)
        elif kind == "define_constants":
            for columns in COLUMNS.values():
                self._step(len(columns))
                self.variables.update({name: values.scalar(n) for name, n in columns.items()})
        return kind if kind in ("return", "break", "continue") else None

    def _loop(self, name: str, expression: Node, block: Sequence[Node]) -> str | None:
        """The variable takes each column in turn."""
        array = self.budget.copy(self.value(expression))
        array = values.characters(array) if isinstance(array, str) else array
        if isinstance(array, dict):
            raise Fault("a loop runs over a matrix or a cell array")
        self.loops += 1
        jump, self.variables[name] = None, array[:, :0]
        for column in range(array.shape[1] if array.size else 0):
            self._step()
            self.variables[name] = values.as_value(array[:, [column]])
            if (jump := self.run(block)) in ("break", "return"):
                break
        self.loops -= 1
        return jump if jump == "return" else None

    def _show(self, node: Node) -> None:
        name = self._called(node)
        if name in _ONLY_PRINT:
            return
        if name and name not in FUNCTIONS:  # it may be a script, which would change the case
            raise Fault(f'"{name[:60]}" as a statement {OUTSIDE}')
        self.value(node)

    def _assignment(self, targets: Sequence[Node], expression: Node) -> None:
        if len(targets) > 1 or self._called(expression) in COLUMNS:
            for target, value in zip(targets, self._several(expression, len(targets))):
                self._assign(target, values.scalar(value))
        elif targets[0].kind == "(" and expression.kind == "matrix" and not expression.parts:
            owner, arguments = targets[0].parts
            array = self.value(owner)
            subscripts = self._subscripts(array, arguments)
            self._assign(owner, values.as_value(indexing.delete(array, subscripts, self.budget)))
        else:
            # Each variable owns its value, so that a part of it can be set in place.
            self._assign(targets[0], self.budget.copy(self.value(expression), _depth(targets[0])))

    def _holds(self, value: Any) -> bool:
        self.budget.spend(values.numeric(value).size)
        return values.truth(value)

    def _called(self, node: Node) -> str | None:
        """The name of the function that a node calls, if it is a call."""
        name = node.parts[0] if node.kind == "(" else node
        return (
            name.parts[0] if name.kind == "name" and name.parts[0] not in self.variables else None
        )

    def _several(self, node: Node, count: int) -> list[float]:
        name = self._called(node)
        if name in COLUMNS and (node.kind == "name" or not node.parts[1]):
            results = list(map(float, COLUMNS[name].values()))
        elif name == "size":
            results = self.value(node).ravel().tolist()
        else:
            raise Fault(f"setting several variables from this {OUTSIDE}")
        if count > len(results):
            raise Fault(f"{name} gives only {len(results)} values")
        return results

    def _assign(self, target: Node, value: Any) -> None:
        self._step()
        if target.kind == "name":
            self.variables[target.parts[0]] = value
            return
        owner, key = target.parts
        container = self._existing(owner)
        if target.kind == "field":
            if container is None or (isinstance(container, np.ndarray) and not container.size):
                container = {}
            if not isinstance(container, dict):
                raise Fault(f'"{key}" is set on something that is not a struct')
            container[key] = value
        else:
            container = np.zeros((0, 0)) if container is None else container
            if target.kind == "{":
                value = values.cell_array([value], (1, 1))
            subscripts = self._subscripts(container, key)
            container = indexing.store(container, subscripts, value, self.budget)
        self._assign(owner, container)

    def _existing(self, node: Node) -> Any:
        if node.kind == "name":
            return self.variables.get(node.parts[0])
        if node.kind != "field":
            raise Fault(f"setting a part of a subscripted value {OUTSIDE}")
        owner = self._existing(node.parts[0])
        return owner.get(node.parts[1]) if isinstance(owner, dict) else None

    def value(self, node: Node) -> Any:
        try:
            self._step()
            return self._evaluate(node)
        except Fault as fault:
            fault.at = node.at if fault.at is None else fault.at
            raise

    def _evaluate(self, node: Node) -> Any:
        kind, _, parts = node
        if kind == "value":
            return parts[0]
        if name := self._called(node):
            return self._call(name, parts[1] if kind == "(" else [])
        if kind == "name":
            return self.variables[parts[0]]
        if kind == "field":
            owner = self.value(parts[0])
            if not isinstance(owner, dict) or parts[1] not in owner:
                raise Fault(f'there is no field "{parts[1]}"')
            return owner[parts[1]]
        if kind in ("(", "{"):
            array = self.value(parts[0])
            if isinstance(array, str):
                self.budget.spend(len(array))
                array = values.characters(array)
            picked = indexing.select(array, self._subscripts(array, parts[1]), self.budget)
            if kind == "{" and not (values.is_cell(picked) and picked.size == 1):
                raise Fault("braces must pick one cell of a cell array")
            return values.as_value(picked) if kind == "(" else picked[0, 0]
        if kind in ("matrix", "cell"):
            rows = [self._row(row, kind == "cell") for _, row in parts]
            joined = values.join(rows, 0, self.budget, [at for at, _ in parts])
            return joined if rows or kind == "matrix" else joined.astype(object)
        if kind == "range":
            return values.span([self.value(bound) for bound in parts], self.budget)
        if kind == "unary":
            return self._signed(*parts)
        if kind == "chain":
            return self._chain(*parts)
        raise Fault("a lone colon is only a subscript")

    def _signed(self, signs: list[str], operand: Node) -> Any:
        result: Any = self.value(operand)
        self._step(len(signs))
        for sign in reversed(signs):
            number = values.numeric(result)
            self.budget.spend(number.size)
            result = number if sign == "+" else -number if sign == "-" else number == 0
        return result

    def _chain(self, first: Node, links: list[tuple[str, Node | None]]) -> Any:
        result = self.value(first)
        self._step(len(links))
        for symbol, operand in links:
            if operand is None:
                result = (result if isinstance(result, np.ndarray) else values.numeric(result)).T
                result = values.as_value(result)
            elif symbol in ("&&", "||"):
                settled = self._holds(result) == (symbol == "||")
                result = np.array([[self._holds(result if settled else self.value(operand))]])
            else:
                result = values.operate(symbol, result, self.value(operand), self.budget)
        return result

    def _row(self, row: list[Any], cells: bool) -> Any:
        if row and isinstance(row[0], float):
            return np.array([row])
        items = [self.value(element) for element in row]
        if cells:
            return values.cell_array(items, (1, len(items)))
        return values.join(items, 1, self.budget, [element.at for element in row])

    def _subscripts(self, array: Any, arguments: Sequence[Node]) -> list[Any]:
        subscripts = []
        for argument, end in zip(arguments, indexing.extents(array, len(arguments))):
            self.ends.append(end)
            subscripts.append(None if argument.kind == "all" else self.value(argument))
            self.ends.pop()
        return subscripts

    def _call(self, name: str, arguments: Sequence[Node]) -> Any:
        if name == "end" and self.ends and not arguments:
            return values.scalar(self.ends[-1])
        if name == "loadcase" and len(arguments) == 1:
            return self._loaded(self.value(arguments[0]))
        if name not in FUNCTIONS:
            if any(name in columns for columns in COLUMNS.values()):
                raise Fault(f'"{name}" is not defined; put define_constants before it')
            if not arguments and (case := self.other_case(name)):
                return case
            raise Fault(f'"{name[:60]}" is not defined, or {OUTSIDE}')
        given = [self.value(argument) for argument in arguments]
        try:
            _SIGNATURES[name].bind(self.budget, *given)
        except TypeError:
            raise Fault(f"{name} with {len(given)} arguments {OUTSIDE}") from None
        if name not in ("size", "numel", "length", "isempty"):
            for value in given:
                self.budget.spend(*np.shape(value) if not isinstance(value, str) else [len(value)])
        return FUNCTIONS[name](self.budget, *given)

    def _loaded(self, given: Any) -> Any:
        if isinstance(given, dict):
            return given
        if not isinstance(given, str):
            raise Fault("loadcase takes a case or its name")
        if case := self.other_case(given):
            return case
        raise Fault(f"there is no case {given[:60]!r}; put its .m or .mat file beside this one")


def _depth(target: Node) -> int:
    return 0 if target.kind == "name" else 1 + _depth(target.parts[0])
