"""A parser for the part of MATLAB that case files use. It never backtracks over an expression."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cases.formats.matlab.scanner import Scanner
from cases.formats.matlab.syntax import Fault, Node, Script
from cases.limits import MAX_NESTING

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*+")
_NUMBER = re.compile(r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?")
_STRING = re.compile(r"'(?:[^'\n]++|'')*+'" + r'|"(?:[^"\n]++|"")*+"')
_STRING_ROW = re.compile(r"\n?[ \t]*+'((?:[^'\n]++|'')*+)'[ \t]*+[;\n]")
_OPERATOR = re.compile(r"\|\||&&|[=~!<>]=|\.?[*/]|[-+<>&|:]")
_POWER = re.compile(r"\.?[\^']")
_PREFIX = re.compile(r"[-+~!]")
_FIELD = re.compile(r"\.[A-Za-z][A-Za-z0-9_]*+")
_LONE_COLON = re.compile(r":(?=[ \t]*+[,)}])")
_PRECEDENCE = {
    symbol: level
    for level, symbols in enumerate(
        ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
    )
    for symbol in symbols.split()
}
_ENDS_BLOCK = ("end", "endif", "endfor", "endfunction", "else", "elseif", "function")
_UNSUPPORTED = ("parfor", "while", "switch", "try", "global", "persistent", "classdef")
# As in `format long` or `clear all`: a command whose arguments are bare words.
_COMMAND = re.compile(
    r"(clear|clearvars|clc|close|format|warning|disp)((?:[ \t]++\w++)*+)(?=[ \t]*+(?:[\n;,%]|$))"
)
OUTSIDE = "is outside the part of MATLAB that is read; run the file in MATPOWER and use savecase"


class Parser(Scanner):
    depth = 0
    loops = 0

    def program(self) -> Script:
        outputs = self._signature() if self._next_word() == "function" else []
        statements = self._block()
        if outputs and self._next_word() in ("end", "endfunction"):
            self.take(_NAME)
        if self._next_word() == "function":
            raise Fault(f"a second function {OUTSIDE}", self.at)
        if self.peek():
            raise self.unexpected("the end of the file")
        return Script(outputs, statements)

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self.depth += 1
        self._check_depth(self.depth)
        yield
        self.depth -= 1

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_NESTING:
            raise Fault(f"nesting is over the limit of {MAX_NESTING} levels", self.at)

    def _next_word(self) -> str:
        """Move to the next statement, and look at its first word."""
        while self.skip() or self.peek() in ("\n", ";", ","):
            self.at += self.peek() in ("\n", ";", ",")
        match = _NAME.match(self.text, self.at)
        return match[0] if match else ""

    def _name(self) -> str:
        self.skip()
        if name := self.take(_NAME):
            return name
        raise self.unexpected("a name")

    def _names(self, close: str) -> list[str]:
        names = []
        while not self.accept(close):
            names.append("~" if self.accept("~") else self._name())
            self.accept(",")
        return names

    def _signature(self) -> list[str]:
        self.take(_NAME)
        outputs = self._names("]") if self.accept("[") else [self._name()]
        self.expect("=")
        # MATLAB goes by the file's name, so this one is often not even valid.
        self.skip()
        self.take(re.compile(r"[\w.-]++"))
        if self.accept("("):
            self._names(")")
        self._end_statement()
        return outputs

    def _end_statement(self) -> None:
        self.skip()
        if self.peek() not in ("", "\n", ";", ","):
            raise self.unexpected("the end of the statement")

    def _block(self) -> list[Node]:
        statements = []
        while (word := self._next_word()) not in _ENDS_BLOCK and self.peek():
            statements.append(self._statement(word))
            self._end_statement()
        return statements

    def _statement(self, word: str) -> Node:
        at = self.at
        if word in _UNSUPPORTED:
            raise Fault(f'"{word}" {OUTSIDE}', at)
        if word == "if":
            with self._nested():
                return self._if()
        if word == "for":
            with self._nested():
                return self._for()
        if word in ("break", "continue") and not self.loops:
            raise Fault(f'"{word}" is not inside a loop', at)
        if command := self.take(_COMMAND).split():
            names = () if command[1:] == ["all"] else tuple(command[1:])
            return Node("clear", at, names) if word.startswith("clear") else Node("nothing", at)
        if self.peek() in ("'", '"'):
            return Node("show", at, (self._primary(listed=False),))
        if word in ("return", "break", "continue", "define_constants"):
            self.take(_NAME)
            if self.accept("("):
                self.expect(")")
            return Node(word, at)
        if self.accept("["):
            targets = [Node("name", at, (name,)) for name in self._names("]")]
        elif word:
            targets = [self._reference(listed=False)]
            if self.peek() in ("", "\n", ";", ","):
                return Node("show", at, (targets[0],))
        else:
            raise self.unexpected("a statement")
        if not targets or not self.accept("="):
            raise Fault(f'"{word or "["}" does not begin an assignment, so it {OUTSIDE}', at)
        return Node("assign", at, (targets, self._expression()))

    def _if(self) -> Node:
        at = self.at
        branches: list[tuple[Node | None, list[Node]]] = []
        while (word := self.take(_NAME)) in (("elseif", "else") if branches else ("if",)):
            condition = None if word == "else" else self._expression()
            branches.append((condition, self._block()))
        if word not in ("end", "endif"):
            raise Fault('"if" has no "end"', at)
        return Node("if", at, tuple(branches))

    def _for(self) -> Node:
        at = self.at
        self.take(_NAME)
        bracketed, name = self.accept("("), self._name()
        self.expect("=")
        values = self._expression()
        if bracketed:
            self.expect(")")
        self.loops += 1
        block = self._block()
        self.loops -= 1
        if self.take(_NAME) not in ("end", "endfor"):
            raise Fault('"for" has no "end"', at)
        return Node("for", at, (name, values, block))

    def _expression(self, listed: bool = False, lowest: int = 0) -> Node:
        """In a `listed` element of a matrix, `1 -2` is two numbers and `1 - 2` is one."""
        node = self._operand(listed)
        while (level := _PRECEDENCE.get(self._operator(listed), -1)) >= lowest:
            links = []
            while _PRECEDENCE.get(self._operator(listed)) == level:
                self.skip()
                links.append((self.take(_OPERATOR), self._expression(listed, level + 1)))
            if links[0][0] != ":":
                node = Node("chain", node.at, (node, links))
            elif len(links) <= 2:
                node = Node("range", node.at, (node, *(bound for _, bound in links)))
            else:
                raise Fault("a range has at most two colons", node.at)
        return node

    def _operator(self, listed: bool) -> str:
        start = self.at
        spaced = self.skip()
        symbol = self.take(_OPERATOR)
        if listed and spaced and symbol in ("+", "-") and not self.skip():
            symbol = ""
        self.at = start
        return symbol

    def _operand(self, listed: bool, exponent: bool = False) -> Node:
        """A signed value with its powers and transposes, which bind tighter than the sign."""
        self.skip()
        at, signs = self.at, []
        while sign := self.take(_PREFIX):
            signs.append(sign)
            self.skip()
        node = self._primary(listed)
        links: list[tuple[str, Node | None]] = []
        while not exponent:
            start = self.at
            spaced = self.skip()
            symbol = self.take(_POWER)
            if not symbol or (listed and spaced and symbol == "'"):
                self.at = start
                break
            links.append((symbol, self._operand(listed, True) if "^" in symbol else None))
        if links:
            node = Node("chain", at, (node, links))
        return Node("unary", at, (signs, node)) if signs else node

    def _primary(self, listed: bool) -> Node:
        at, symbol = self.at, self.peek()
        if number := self.take(_NUMBER):
            return Node("value", at, (np.array([[float(number.lower().replace("d", "e"))]]),))
        if symbol in ("'", '"'):
            if text := self.take(_STRING):
                return Node("value", at, (text[1:-1].replace(2 * symbol, symbol),))
            raise Fault("the text has no closing quote", at)
        if symbol not in ("(", "[", "{"):
            if not _NAME.match(symbol):
                raise self.unexpected("a value")
            return self._reference(listed)
        self.at += 1
        with self._nested():
            if symbol == "(":
                node = self._expression()
                self.expect(")")
                return node
            if symbol == "{":
                return Node("cell", at, self._rows("}"))
            matrix = self.plain_matrix()
            return (
                Node("matrix", at, self._rows("]"))
                if matrix is None
                else Node("value", at, (matrix,))
            )

    def _reference(self, listed: bool) -> Node:
        at = self.at
        node, depth = Node("name", at, (self._name(),)), self.depth
        while True:
            self._check_depth(depth)
            if not listed:
                self.skip()
            if field := self.take(_FIELD):
                node = Node("field", at, (node, field[1:]))
            elif (bracket := self.peek()) in ("(", "{"):
                self.at += 1
                with self._nested():
                    node = Node(
                        bracket, at, (node, self._arguments(")" if bracket == "(" else "}"))
                    )
            else:
                return node
            depth += 1

    def _arguments(self, close: str) -> list[Node]:
        arguments: list[Node] = []
        while not self.accept(close):
            if arguments and not self.accept(","):
                raise self.unexpected(f'"," or "{close}"')
            self.skip()
            arguments.append(Node("all", self.at) if self.take(_LONE_COLON) else self._expression())
        return arguments

    def _rows(self, close: str) -> tuple[tuple[int, list[Any]], ...]:
        opened = self.at - 1
        rows: list[tuple[int, list[Any]]] = []
        while True:
            while match := _STRING_ROW.match(self.text, self.at):
                text = Node("value", match.start(1), (match[1].replace("''", "'"),))
                rows.append((text.at, [text]))
                self.at = match.end()
            if self.accept(close):
                return tuple(rows)
            if not self.peek():
                raise Fault(f'"{self.text[opened]}" is never closed', opened)
            if self.peek() in ";\n":
                self.at += 1
            else:
                at = self.at
                rows.append((at, (close == "]" and self.plain_row()) or self._row(close)))

    def _row(self, close: str) -> list[Node]:
        elements = []
        self.accept(",")
        while self.skip() or self.peek() not in ("", ";", "\n", close):
            if self.peek() in ("", ";", "\n", close):
                break
            elements.append(self._expression(listed=True))
            spaced = self.skip()
            if self.peek() == "=":
                raise Fault(f'"=" inside brackets; is a "{close}" missing above?', self.at)
            if not (self.accept(",") or spaced or self.peek() in ("", ";", "\n", close)):
                raise self.unexpected(f'a space, ";" or "{close}"')
        return elements
