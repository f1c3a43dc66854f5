"""A MATLAB script that only assigns literal values. It is read, never run, and never read in part."""

import re

import numpy as np

from study.base.errors import StudyError
from study.base.literals import Parser
from study.plants.files.limits import check_arrays
from study.plants.files.text import decode
from study.plants.files.variables import Variable, Variables

_TARGET = re.compile(r"([A-Za-z]\w*(?:\.[A-Za-z]\w*)?)[ \t]*=(?!=)[ \t]*")
_TEXT = re.compile(r"""'((?:[^'\n]|'')*)'|"([^"\n\\]*)"|(true|false)\b""")
_HARMLESS = re.compile(r"(clc|close(?:[ \t]+all)?|format(?:[ \t]+\w+)*|(clear(?:vars)?(?:[ \t]+all)?))\b")
_ENDS = (";", ",", "\n", "")


def read_variables(data: bytes) -> Variables:
    parser = Parser("")
    variables: Variables = {}
    try:
        parser = Parser(_without_block_comments(decode(data)))
        while parser.token.kind != "end":
            if parser.token.text in _ENDS:
                parser.take()
            else:
                _statement(parser, variables)
                if parser.token.text not in _ENDS:
                    raise parser.unexpected()
    except StudyError as error:
        line = parser.text.count("\n", 0, parser.token.start) + 1
        raise StudyError(
            f"line {line}: {error}. Only assignments of written-out numbers are read; "
            "run any other script, and then save('plant.mat')"
        ) from None
    return variables


def _statement(parser: Parser, variables: Variables) -> None:
    if found := _TARGET.match(parser.text, parser.token.start):
        name, scope = found[1], found[1].partition(".")[0]
        if name in variables or (scope in variables and variables[scope].shape != "struct"):
            raise StudyError(f"it changes {name}")
        if text := _TEXT.match(parser.text, found.end()):
            parser.restart(text.end())
            variables[name] = Variable.of(text[3] == "true" if text[3] else text[1] or text[2] or "")
        else:
            parser.restart(found.end())
            variables[name] = Variable.of(np.atleast_2d(parser.sum()))
        variables.setdefault(scope, Variable.unusable("struct"))
        parser.constants.pop(scope, None)  # After j = 0.01, j is no longer the imaginary unit.
        check_arrays(len(variables))
    elif (found := _HARMLESS.match(parser.text, parser.token.start)) and not (found[2] and variables):
        parser.restart(found.end())
    else:
        raise StudyError(
            f'"{parser.text[parser.token.start :][:40].splitlines()[0]}" computes or changes something'
        )


def _without_block_comments(text: str) -> str:
    """The lines keep their numbers."""
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            lines[number], depth = "%", depth - (line.strip() in ("%}", "#}"))
    return "\n".join(lines)
