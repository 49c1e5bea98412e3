"""The text of a case file: comments, spacing, and whole matrices of plain numbers."""

import re

import numpy as np

from cases.arrays import Floats
from cases.formats.matlab.syntax import Fault
from cases.limits import MAX_CELLS

_SPACE = re.compile(r"(?:[^\S\n]++|[%#][^\n]*+|\.\.\.[^\n]*+\n?(?:[ \t]*+%[^\n]*+\n)*+)*+")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_COMMENT = re.compile(r"%[^\n]*")
_FLAT_BODY = re.compile(r"(?:[^\[\]%]++|%[^\n]*+)*+\]")
_EMPTY_ELEMENT = re.compile(r",[ \t]*+,")
_PLAIN_CHARACTERS = b"0123456789.eE+-;, \t\nInfNai"
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t]++(?=[;\n\]%])")


class Scanner:
    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text)
        self.at = 0

    def skip(self) -> bool:
        """Pass spaces, comments and continuations, and say whether there were any."""
        start = self.at
        self.take(_SPACE)
        return self.at > start

    def peek(self) -> str:
        return self.text[self.at : self.at + 1]

    def take(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self.text, self.at)
        if not match:
            return ""
        self.at = match.end()
        return match[0]

    def accept(self, symbol: str) -> bool:
        self.skip()
        found = self.text.startswith(symbol, self.at)
        self.at += len(symbol) * found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(f'"{symbol}"')

    def unexpected(self, wanted: str) -> Fault:
        found = self.text[self.at : self.at + 20].split("\n")[0].strip()
        end = "the end of the line" if self.peek() else "the end of the file"
        shown = '"' + "".join(c if c.isprintable() else " " for c in found) + '"'
        return Fault(f"expected {wanted}, but found {shown if found else end}", self.at)

    def plain_matrix(self) -> Floats | None:
        """Just after "[", take the whole matrix if it holds only numbers and comments."""
        match = _FLAT_BODY.match(self.text, self.at)
        if not match:
            return None
        body = match[0][:-1]
        if "%" in body:
            body = _COMMENT.sub("", body)
        if not body.strip(";, \t\n") or body.encode().translate(None, _PLAIN_CHARACTERS):
            return None
        if "," in body and _EMPTY_ELEMENT.search(body):
            return None
        if len(body) > 2 * MAX_CELLS:
            raise Fault(f"the matrix is over the limit of {2 * MAX_CELLS:,} characters", self.at)
        try:
            rows = body.replace(",", " ").replace(";", "\n").split("\n")
            matrix = np.loadtxt(rows, ndmin=2, comments=None)
        except ValueError:
            return None
        self.at = match.end()
        return matrix

    def plain_row(self) -> list[float] | None:
        """At the start of a matrix's row, take the row if it holds only numbers."""
        start = self.at
        try:
            return [float(word) for word in self.take(_PLAIN_ROW).split()] or None
        except ValueError:
            self.at = start
            return None


def _without_block_comments(text: str) -> str:
    """Blank out what lies between lines of `%{` and `%}`, keeping every offset."""
    if "%{" not in text and "#{" not in text:
        return text
    pieces, kept, opened, depth = [], 0, 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            opened = opened if depth else mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                pieces += [text[kept:opened], "%" * (mark.end() - opened)]
                kept = mark.end()
    if depth:
        raise Fault('the block comment is never closed with "%}"', opened)
    return "".join([*pieces, text[kept:]])
