"""Parses the subset of MATLAB that case files use. Nothing here runs any of it.

A tree node is a tuple whose first item names its kind.
"""

import re
from typing import Any, NoReturn

from radopf._errors import InputError

Node = tuple[Any, ...]

# Brackets, operators and `if` blocks may nest this deep.
MAX_NESTING = 40
# Tokens outside rows of plain numbers and names. Each costs far more than an entry of such a row.
MAX_TOKENS = 5_000_000

_NUMBER = r"(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?"
_TOKEN = re.compile(
    rf"""(?P<space>(?:[^\S\n]|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+)
    (?:(?P<number>{_NUMBER})(?![\w]|\.\d)|(?P<name>[A-Za-z]\w*+)
    |(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^=<>&|~!:,;.()\[\]{{}}'"\n])|(?P<end>\Z)|(?P<bad>\S+))""",
    re.VERBOSE | re.ASCII,
)
_GAP = r"(?:[\s;]|[%#][^\n]*+)*+"
_PLAIN_ROW = re.compile(rf"(?P<gap>{_GAP})(?P<row>[-+.\deE, \t]++)(?=[;\n\]%#])", re.ASCII)
_PLAIN_NAME = re.compile(rf"(?P<gap>{_GAP})'(?P<row>(?:[^'\n]|'')*+)'[ \t]*+(?=[;\n}}%#])")
_STRINGS = {quote: re.compile(rf"((?:[^{quote}\n]|{quote}{quote})*+){quote}") for quote in "'\""}
_BLOCK_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_SPACES = str.maketrans(dict.fromkeys("\u00a0\u2007\u202f\u3000\ufeff\u200b", " "))

_PRECEDENCE = {"||": 1, "&&": 2, "|": 3, "&": 4, ":": 6, "+": 7, "-": 7}
_PRECEDENCE |= dict.fromkeys(("==", "~=", "!=", "<", "<=", ">", ">="), 5)
_PRECEDENCE |= dict.fromkeys(("*", "/", ".*", "./"), 8)
_UNARY = 9
_CLOSERS = ("end", "endif", "endfunction", "else", "elseif")


def _without_block_comments(text: str, source: str) -> str:
    kept, depth, at = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text) if "%{" in text or "#{" in text else ():
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[at : mark.start()])
                at = mark.start()
            depth += 1
        elif depth and (depth := depth - 1) == 0:
            kept.append("\n" * text.count("\n", at, mark.end()))
            at = mark.end()
    if depth:
        line = text.count("\n", 0, at) + 1
        raise InputError(f"line {line}: this block comment is never closed", source)
    return "".join(kept) + text[at:]


class Parser:
    def __init__(self, text: str, source: str) -> None:
        text = text if text.isascii() else text.translate(_SPACES)
        self._text, self._source = _without_block_comments(text, source), source
        self._at = self._depth = self._tokens = self._counted = 0
        self._line = 1
        self._in_matrix = False  # there, white space separates entries
        self._advance()

    def parse(self) -> tuple[list[str], list[Node]]:
        """The names that the file's function returns, and its statements."""
        self._skip_separators()
        outputs = self._header() if self._token == "function" else []
        statements = self._block()
        if self._token in ("end", "endfunction"):
            self._advance()
            self._skip_separators()
        if self._kind != "end":
            self._unexpected()
        return outputs, statements

    def _advance(self) -> None:
        match = _TOKEN.match(self._text, self._at)
        assert match and match.lastgroup  # its last alternatives match anything
        self._kind, self._token = match.lastgroup, match[match.lastgroup]
        self._spaced, self._start, self._at = bool(match["space"]), match.end("space"), match.end()
        self._tokens += 1
        if self._tokens > MAX_TOKENS:
            self._fail(f"the file has more than {MAX_TOKENS:,} tokens outside plain rows")

    def _line_at(self, position: int) -> int:
        """Positions must be asked for in increasing order."""
        self._line += self._text.count("\n", self._counted, position)
        self._counted = max(position, self._counted)
        return self._line

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(f"line {self._line_at(self._start)}: {cause}", self._source)

    def _unexpected(self, wanted: str = "") -> NoReturn:
        found = {"": "the end of the file", "\n": "the end of the line"}.get(self._token)
        found = found or repr(self._token[:30])
        self._fail(
            f"expected {wanted}, found {found}" if wanted else f"{found} is not understood here"
        )

    def _take(self, token: str) -> bool:
        found = self._token == token
        if found:
            self._advance()
        return found

    def _expect(self, token: str) -> None:
        if not self._take(token):
            self._unexpected(repr(token))

    def _name(self) -> str:
        name = self._token
        if self._kind != "name":
            self._unexpected("a name")
        self._advance()
        return name

    def _deeper(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            self._fail(f"nesting is deeper than the limit of {MAX_NESTING}")

    def _skip_separators(self) -> None:
        while self._token in ("\n", ";", ","):
            self._advance()

    def _header(self) -> list[str]:
        self._advance()
        outputs = self._names() if self._take("[") else [self._name()]
        self._expect("=")
        # People name the function after the file, hyphens and all.
        end = re.compile(r"[^\n;,(%]*+(?:\([^)\n]*+\))?").match(self._text, self._start)
        self._at = end.end() if end else self._at
        self._advance()
        return outputs

    def _names(self) -> list[str]:
        names = []
        while not self._take("]"):
            names.append("~" if self._take("~") else self._name())
            self._take(",")
        return names

    def _block(self) -> list[Node]:
        statements = []
        self._skip_separators()
        while self._kind != "end" and self._token not in _CLOSERS:
            statements.append(self._statement())
            if self._kind != "end" and self._token not in ("\n", ";", ","):
                self._unexpected("the end of the statement")
            self._skip_separators()
        return statements

    def _statement(self) -> Node:
        line = self._line_at(self._start)
        if self._take("["):
            names = self._names()
            self._expect("=")
            function = self._name()
            if self._take("("):
                self._expect(")")
            return "indices", line, names, function
        if self._token in ("return", "define_constants"):
            return self._name(), line
        if self._take("if"):
            statement = self._conditional(line)
            if not (self._take("end") or self._take("endif")):
                self._unexpected("'end'")
            return statement
        first = self._token
        target = self._operand() if self._kind == "name" else self._unexpected("a statement")
        plain = target[0] == "name" or (target[0] == "index" and target[1][0] == "name")
        if not plain or not self._take("="):
            cause = "case files are never run, and only assignments and `if` are evaluated"
            raise InputError(
                f"line {line}: the statement that begins '{first[:30]}' is not supported: {cause}",
                self._source,
            )
        return "assign", line, target, self._expression()

    def _conditional(self, line: int) -> Node:
        self._deeper()
        condition, then = self._expression(), self._block()
        otherwise = []
        if self._take("elseif"):
            otherwise = [self._conditional(self._line_at(self._start))]
        elif self._take("else"):
            otherwise = self._block()
        self._depth -= 1
        return "if", line, condition, then, otherwise

    def _expression(self, level: int = 1) -> Node:
        outer = self._depth
        self._deeper()
        if self._token in ("-", "+", "~", "!"):
            operator = self._token
            self._advance()
            node: Node = "unary", operator, self._expression(_UNARY)
        else:
            node = self._power()
        while _PRECEDENCE.get(self._token, 0) >= level and not self._starts_entry():
            operator = self._token
            self._advance()
            right = self._expression(_PRECEDENCE[operator] + 1)
            if operator == ":":
                node = (
                    (*node, right)
                    if node[0] == "range" and len(node) == 3
                    else ("range", node, right)
                )
            else:
                node = "binary", operator, node, right
            self._deeper()
        self._depth = outer
        return node

    def _starts_entry(self) -> bool:
        """In a matrix, `1 -2` has two entries, while `1 - 2` and `1-2` have one."""
        glued = not self._text[self._at : self._at + 1].isspace()
        return self._in_matrix and self._spaced and self._token in ("+", "-") and glued

    def _power(self) -> Node:
        node = self._operand()
        while True:
            if self._token in ("'", ".'") and not (self._in_matrix and self._spaced):
                self._advance()
                node = "transpose", node
            elif self._token in ("^", ".^"):
                operator, sign = self._token, "+"
                self._advance()
                if self._token in ("+", "-"):
                    sign = self._token
                    self._advance()
                node = "binary", operator, node, ("unary", sign, self._operand())
            else:
                return node
            self._deeper()

    def _operand(self) -> Node:
        token = self._token
        if self._kind == "number":
            self._advance()
            return "number", float(token.lower().replace("d", "e"))
        if token in _STRINGS:
            match = _STRINGS[token].match(self._text, self._at)
            if not match:
                self._fail("a quoted text is not closed")
            self._at = match.end()
            self._advance()
            return "text", match[1].replace(2 * token, token)
        if token in ("[", "{"):
            return self._matrix(token)
        if token == "(":
            inside = self._arguments()
            return ("unary", "+", inside[0]) if len(inside) == 1 else self._fail("misplaced ','")
        if self._kind != "name":
            self._unexpected("a number or a name")
        name = self._name()
        while self._token == "." and not self._spaced and len(name) < 1000:
            self._advance()
            name += "." + self._name()
        if self._token == "(" and not (self._in_matrix and self._spaced):
            return "index", ("name", name), self._arguments()
        return "name", name

    def _arguments(self) -> list[Node]:
        outer, self._in_matrix, arguments = self._in_matrix, False, list[Node]()
        self._advance()
        while self._token != ")":
            if arguments:
                self._expect(",")
            arguments.append(("all",) if self._take(":") else self._expression())
        self._in_matrix = outer
        self._advance()
        return arguments

    def _matrix(self, opener: str) -> Node:
        """Each row is a list of floats or of nodes."""
        closer, opened = "]" if opener == "[" else "}", self._line_at(self._start)
        outer, self._in_matrix = self._in_matrix, True
        rows: list[list[Any]] = []
        lines: list[int] = []
        while True:
            self._plain_rows(opener, rows, lines)
            self._advance()
            line, row = self._line_at(self._start), list[Node]()
            while self._token not in (";", "\n", closer):
                if self._kind == "end" or self._token == "=":
                    self._fail(f"the '{opener}' on line {opened} is never closed")
                row.append(self._expression())
                if not (self._take(",") or self._spaced or self._token in (";", "\n", closer, "")):
                    self._unexpected()
            if row:
                rows.append(row)
                lines.append(line)
            if self._token == closer:
                self._in_matrix = outer
                self._advance()
                return "matrix" if opener == "[" else "cell", rows, lines

    def _plain_rows(self, opener: str, rows: list[list[Any]], lines: list[int]) -> None:
        """The fast path: take rows of plain numbers, or of one name, without making tokens."""
        pattern = _PLAIN_ROW if opener == "[" else _PLAIN_NAME
        while match := pattern.match(self._text, self._at):
            text = match["row"]
            if opener == "{":
                rows.append([("text", text.replace("''", "'"))])
            elif "," in text and re.search(r"^\s*,|,\s*,", text):
                return
            else:
                try:
                    rows.append(list(map(float, text.replace(",", " ").split())))
                except ValueError:
                    return
            lines.append(self._line_at(match.end("gap")))
            self._at = match.end()
