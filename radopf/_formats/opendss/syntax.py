"""Splits an OpenDSS script into commands and their parameters, by OpenDSS's own rules."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from radopf._errors import InputError

_CLOSERS = {"(": ")", '"': '"', "'": "'", "[": "]", "{": "}"}
# One token: in quotes or brackets, which may be left open, or else bare up to a delimiter.
_TOKEN = re.compile(
    r"""(?:\(([^)]*)\)?|"([^"]*)"?|'([^']*)'?|\[([^\]]*)\]?|\{([^}]*)\}?"""
    r"|((?:[^ \t,=!/]|/(?!/))*))[ \t]*(?P<delimiter>[,=]?)[ \t]*"
)
_BARE = 6  # the group of a bare token


class Parameter(NamedTuple):
    """`name=value`, or a value alone. A value in brackets may be a list or a calculation."""

    name: str
    value: str
    is_quoted: bool = False

    def __str__(self) -> str:
        """As OpenDSS reads it back, with nothing in the value that could start another one."""
        value = self.value
        if self.is_quoted or not re.fullmatch(r"""[^\s,=!/("'\[{]+""", value):
            opener = next((each for each, end in _CLOSERS.items() if end not in value), None)
            if opener is None:
                raise InputError(f"the value {value[:40]} has every kind of bracket in it")
            value = opener + value + _CLOSERS[opener]
        return f"{self.name}={value}" if self.name else value


def command_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line outside the block comments, with its number."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.replace("\xa0", " ").strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line:
            yield number, line


def parameters(line: str) -> list[Parameter]:
    """The parameters up to any comment. The command's own word is the first."""
    found, at, name = list[Parameter](), 0, None
    while at < len(line) and not line.startswith(("!", "//"), at):
        token = _TOKEN.match(line, at)
        assert token
        group = next(k for k in (_BARE, 1, 2, 3, 4, 5) if token[k] is not None)
        if name is None and token["delimiter"] == "=":
            name = token[group]
        else:
            found.append(Parameter(name or "", token[group], group != _BARE))
            name = None
        at = token.end()
    return found if name is None else [*found, Parameter(name, "")]


@lru_cache(maxsize=4096)
def meant_by(word: str, known: Sequence[str]) -> str | None:
    """The `known` word, in lower case, that this one is or else is the first to begin."""
    word = word.lower()
    begun = (each for each in known if each.startswith(word))
    return word if word in known else next(begun, None) if word else None
