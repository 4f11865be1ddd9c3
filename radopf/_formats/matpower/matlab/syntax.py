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
    (?:(?P<number>{_NUMBER}[ij]?)(?![\w]|\.\d)|(?P<name>[A-Za-z]\w*+)
    |(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/\\@^=<>&|~!:,;.()\[\]{{}}'"\n])|(?P<end>\Z)|(?P<bad>\S+))""",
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
_PRECEDENCE |= dict.fromkeys(("*", "/", "\\", ".*", "./"), 8)
_UNARY = 9
_CLOSERS = {"end", "endif", "endfor", "endwhile", "endfunction", "endswitch", "end_try_catch"}
_CLOSERS |= {"else", "elseif", "case", "otherwise", "catch", "function"}
# A bare name may be a script, which can change any variable. These only affect the screen.
_HARMLESS = frozenset(
    "clc close disp display format fprintf printf more warning tic toc figure hold grid box axis "  # noqa: SIM905
    "legend colorbar drawnow clf cla shg subplot nexttile pause beep".split()
)
# A call cannot change its caller's variables, and is skipped. These are not: they load variables,
# end the run, or reach outside it.
_NOT_SKIPPED = frozenset(
    "load run source script importdata uiimport error assert exit quit keyboard input system dos "  # noqa: SIM905
    "unix shell delete rmdir cd eval evalc evalin assignin feval builtin persistent syms".split()
)
_OPENS_OR_CLOSES = re.compile(
    r"(?:^|[;,])[ \t]*+(?:(if|for|parfor|while|switch|try|function)\b|end\w*+[ \t]*+(?=[;,%#]|$))",
    re.MULTILINE,
)
# These can change any variable, wherever they stand.
_RUNS_CODE = ("eval", "evalc", "evalin", "assignin", "feval", "cellfun", "arrayfun", "run")
_ARGUMENT = re.compile(r"[ \t]++(?:[A-Za-z']|-[a-z])[^\n=]*+(?!=)")  # as in `hold on`
_CLEARS = ("clear", "clearvars")
_WORDS = re.compile(r"[^\n;,%#]*+")


def not_run(name: str) -> str:
    cause = "case files are never run, and only assignments, `if` and `for` are evaluated"
    return f"the statement that begins '{name[:30]}' is not supported: {cause}"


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
        self._has_ended = False  # whether the `end` of the main function has come
        self._in_matrix = False  # there, white space separates entries
        self._advance()

    def parse(self, statements: list[Node]) -> list[str]:
        """Append the file's statements, and return the names that its function returns.

        Its other functions are passed over. After an error, the statements before it are there.
        """
        self._skip_separators()
        is_open = self._token == "function"
        outputs = self._header() if is_open else []
        while True:
            self._block(statements)
            if self._token == "function":
                self._pass_over_function(is_open)
            elif self._token in ("end", "endfunction") and not self._has_ended:
                is_open, self._has_ended = False, True
                self._advance()
                self._skip_separators()
                if self._token not in ("function", ""):
                    self._unexpected()
            elif self._kind == "end":
                return outputs
            else:
                self._unexpected()

    def _pass_over_function(self, is_inside_another: bool) -> None:
        """Go to the function's `end` or, in a file whose functions have none, to the file's."""
        depth, end = 1, len(self._text)
        for match in _OPENS_OR_CLOSES.finditer(self._text, self._at):
            if not (depth := depth + (1 if match[1] else -1)):
                end = match.end()
                break
        if is_inside_another and not depth:
            self._fail("a nested function is not supported: it can change any variable")
        if re.search(r"\b(?:assignin|evalin)\b", self._text[self._at : end]):
            self._fail("this function sets its caller's variables, and case files are never run")
        self._at = end
        self._advance()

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
        if not self._take("="):  # it returns nothing, and that was its name
            if self._token == "(":
                self._arguments()
            return []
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

    def _block(self, into: list[Node] | None = None) -> list[Node]:
        statements = [] if into is None else into
        self._skip_separators()
        while self._kind != "end" and self._token not in _CLOSERS:
            statements.append(self._statement())
            if self._kind != "end" and self._token not in ("\n", ";", ","):
                self._unexpected("the end of the statement")
            self._skip_separators()
        return statements

    def _statement(self) -> Node:
        line, first = self._line_at(self._start), self._token
        if self._take("["):
            names = self._names()
            self._expect("=")
            return "several", line, names, self._expression()
        if first in ("return", "break", "continue", "define_constants"):
            return self._name(), line
        if first in ("if", "for", "while"):
            self._advance()
            statement = self._conditional(line) if first == "if" else self._loop(first, line)
            if not (self._take("end") or self._take(f"end{first}")):
                self._unexpected("'end'")
            return statement
        if first in ("switch", "try"):
            return self._undecided(first, line)
        has_words = self._kind == "name" and _ARGUMENT.match(self._text, self._at)
        is_command = first in (*_HARMLESS, *_CLEARS) or (has_words and first not in _NOT_SKIPPED)
        if is_command and (words := self._command()) is not None:
            if first in _CLEARS:
                return self._clear(line, words)
            return ("global", line, words) if first == "global" else ("skip", line)
        target = self._operand() if self._kind == "name" else self._unexpected("a statement")
        if self._take("="):
            return "assign", line, target, self._expression()
        is_call = target[0] == "index" and self._token in ("\n", ";", ",", "")
        if first in _HARMLESS or (is_call and first not in _NOT_SKIPPED):
            return "skip", line
        if self._text.startswith("=", self._at):
            self._fail(f"'{self._token}=' is not supported; write x = x {self._token} y")
        if target[0] == "unsupported" or self._token not in ("\n", ";", ",", ""):
            raise InputError(f"line {line}: {not_run(first)}", self._source)
        return "show", line, target[1] if target[0] == "name" else target[1][1]

    def _undecided(self, kind: str, line: int) -> Node:
        """A `switch` or a `try`, with the statements of all its branches."""
        self._deeper()
        self._advance()
        if kind == "switch":
            self._expression()
        body = self._block()
        while (branch := self._token) in ("case", "otherwise", "catch"):
            self._advance()
            if branch == "case" or (branch == "catch" and self._kind == "name"):
                self._expression()
            self._block(body)
        if not (self._take("end") or self._take("endswitch") or self._take("end_try_catch")):
            self._unexpected("'end'")
        self._depth -= 1
        return "undecided", line, kind, body

    def _command(self) -> list[str] | None:
        """The words of a statement such as `format long`. None for an assignment or a call."""
        words = _WORDS.match(self._text, self._at)
        assert words
        if words[0].lstrip().startswith(("=", "(", ".", "{")):
            return None
        if words[0].count("'") % 2:  # the quoted text goes on past a separator
            words = re.compile(r"[^\n']*+(?:'[^\n']*+'[^\n;,%#']*+)*+").match(self._text, self._at)
            assert words
        self._at = words.end()
        self._advance()
        return words[0].split()

    def _clear(self, line: int, words: list[str]) -> Node:
        if not all(word.isidentifier() or word == "-all" for word in words):
            raise InputError(f"line {line}: 'clear' is supported only with names", self._source)
        everything = words[:1] in (["all"], ["-all"], ["variables"])
        return "clear", line, [] if everything else words

    def _loop(self, kind: str, line: int) -> Node:
        """A `for` also has its size in tokens, which bounds the work of one pass."""
        self._deeper()
        bracketed = kind == "for" and self._take("(")
        if kind == "for":
            name = self._name()
            self._expect("=")
        head = self._expression()
        if bracketed:
            self._expect(")")
        first, body = self._tokens, self._block()
        self._depth -= 1
        if kind == "while":
            return kind, line, head, body
        return kind, line, name, head, body, (self._tokens - first) // 2 + 1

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
                node = "transpose", self._token, node
                self._advance()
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
            size = float(token.rstrip("ij").lower().replace("d", "e"))
            return "number", complex(0, size) if token[-1] in "ij" else size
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
            return ("group", inside[0]) if len(inside) == 1 else self._fail("misplaced ','")
        if self._take("@"):
            if self._token == "(":
                self._arguments()
            self._expression()
            return "unsupported", "a function handle"
        if self._kind != "name":
            self._unexpected("a number or a name")
        return self._reference()

    def _reference(self) -> Node:
        """A dotted name, with any subscripts or arguments."""
        if (name := self._name()) in _RUNS_CODE and self._token == "(":
            self._fail(f"'{name}' is not supported: case files are never run")
        while self._token == "." and not self._spaced and len(name) < 1000:
            self._advance()
            name += "." + self._name()
        node: Node = "name", name
        if self._token == "(" and not (self._in_matrix and self._spaced):
            node = "index", node, self._arguments()
        while self._token in ("{", "(", ".") and not self._spaced:
            node = (
                "unsupported",
                "indexing into a cell array or an array of structs",
                ("name", name),
            )
            if not self._take(".") or self._token == "(":
                self._arguments()
            else:
                self._name()
        return node

    def _arguments(self) -> list[Node]:
        outer, self._in_matrix, arguments = self._in_matrix, False, list[Node]()
        closer = ")" if self._token == "(" else "}"
        self._advance()
        while self._token != closer:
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
