"""The changes that a script makes to its variables, and so which statement gave a variable its value."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

from study.base.errors import StudyError
from study.readers.limits import check_depth
from study.readers.script.calls import Call, Expression
from study.readers.script.expressions import BUILT_IN
from study.readers.script.statements import ASSIGNS, NAME, Statement, split

ANY = "*"
"""The name under which a change is recorded if it may concern any variable."""
MAKE_MODELS = ("ss", "dss", "c2d")


class Effect(Enum):
    """What a statement does to a variable."""

    SETS = auto()
    """It always gives the variable the value of the expression after its `=`."""
    UPDATES = auto()
    """It assigns to a part of a matrix, as in A(1, 2) = 3, or to a property of a model."""
    CLEARS = auto()
    MAY_CHANGE = auto()


@dataclass(frozen=True, eq=False)
class Change:
    """The effect of one statement on one variable."""

    name: str
    effect: Effect
    statement: Statement
    is_model: bool = False
    """Whether the variable then holds a state-space model."""
    output: int | None = None
    """The variable's place, from 0, among several outputs such as those of [A, B] = ssdata(sys)."""


class History:
    """Every change of every variable, in the order of the text. `recording.read_history` fills it in."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.statements = list(split(text))
        self.changes: defaultdict[str, list[Change]] = defaultdict(list)
        self.reached: dict[Statement, bool] = {}
        """The statements that may run in the script's own workspace, and whether each one always does."""
        self.loops: dict[Statement, Statement] = {}
        """The outermost loop around each statement that is in one."""
        self.loop_ends: dict[Statement, int] = {}
        """The position in the text at which each of those loops ends."""
        self.early_stop: Statement | None = None
        """The first `return` that runs only under a condition."""
        self.untimely: dict[str, Change] = {}
        """Changes by the file's other functions, which may be called at any time."""
        self.globals: set[str] = set()
        """The names that are declared global."""
        self.calls: list[Change] = []
        """Statements that call a function, which may change a global variable."""
        self.functions: set[str] = set()
        """The names of the functions that the file defines."""
        self._line_breaks = [match.start() for match in re.finditer("\n", text)]

    def line(self, statement: Statement) -> int:
        """Return the number of the line on which a statement starts, from 1."""
        return bisect_left(self._line_breaks, statement.start) + 1

    def fault(self, statement: Statement, complaint: str) -> StudyError:
        """Return an error that quotes the start of a statement, with its line."""
        line = self.line(statement)
        first = self.text[statement.start : min(statement.end, statement.start + 41)]
        shown = first.partition("\n")[0][:40]
        return StudyError(f'line {line}: "{shown}{"..." if shown != first else ""}" {complaint}')

    def source(self, name: str, reader: Statement | None = None) -> Change | None:
        """Return the assignment whose value `reader` sees, or which the script leaves at its end.

        The result is None if the name is no variable there. An error says that its value is not certain.
        """
        last = self._last_change(name, reader)
        if reader in self.loops:  # In the next round it sees what the rest of the loop has assigned.
            later = self.latest(name, self.loop_ends[self.loops[reader]])
            last = _latest([last, later])
        if last is None or (last.effect is Effect.CLEARS and reader):
            return None
        if last.effect is Effect.CLEARS:
            raise self.fault(last.statement, f"clears {name}")
        if last.effect is Effect.MAY_CHANGE or (last.name != name and not last.is_model):
            raise self.fault(last.statement, f"may change {name}")
        if self.early_stop and _position(last) > self.early_stop.start and not last.is_model:
            line = self.line(last.statement)
            raise self.fault(self.early_stop, f"may end the script before {name} is set on line {line}")
        return last

    def latest(self, name: str, before: int) -> Change | None:
        """Return the last change, certain or not, of a variable or its holders before a position."""
        return _latest(_last(self.changes.get(key, []), before) for key in (name, *parents(name)))

    def holds_model(self, name: str | None, before: int) -> bool:
        """Return whether a variable was last given a model, before this position of the text."""
        last = _last(self.changes.get(name or "", []), before)
        return last is not None and last.is_model

    def is_model(self, expression: Expression) -> bool:
        """Return whether an expression is a call that makes a model, or a variable that holds one."""
        call = expression.call
        if call is None:
            return self.holds_model(expression.name, expression.statement.start)
        return call.name in MAKE_MODELS and self.is_function(call.name, expression.statement)

    def is_function(self, name: str, reader: Statement) -> bool:
        """Return whether a name means MATLAB's own function there, and nothing that the script defines."""
        last = self.latest(name, reader.start)
        return name not in self.functions and (last is None or last.effect is Effect.CLEARS)

    def _last_change(self, name: str, reader: Statement | None) -> Change | None:
        """Return the last change before `reader` that may concern this variable."""
        before = reader.start if reader else len(self.text)
        holders = [name, *parents(name)]
        last = self.latest(name, before)
        # Nobody's script gives pi or eye another meaning, but loops count with i.
        keeps_meaning = last is None and name in BUILT_IN and name not in ("i", "j")
        of_all = _last(self.changes[ANY], before)
        if not keeps_meaning:
            last = _latest([last, of_all])

        if reader and last and holders[-1] in self.globals:
            call = _last(self.calls, before)
            if call and _position(call) > _position(last):
                raise self.fault(call.statement, f"calls a function, which may change the global {name}")
        for key in (*holders, ANY):
            last = self.untimely.get(key, last)
        return last

    def updated_model(self, statement: Statement) -> str | None:
        """Return the model whose property a statement sets, as sys.Ts = 1 and set(sys, 'Ts', 1) do."""
        words = statement.words
        if statement.is_command:
            return None
        if words[:2] == ["set", "("] and words[3:4] == [","]:
            names = words[2:3]
        elif words[1:6] == ["=", "set", "(", words[0], ","]:
            names = words[:1]
        elif any(map(ASSIGNS.fullmatch, words)) and NAME.fullmatch(words[0]):
            names = parents(words[0]) if words[1] == "=" else [words[0], *parents(words[0])]
        else:
            return None
        return next((name for name in names if self.holds_model(name, statement.start)), None)


def samples_matrices(call: Call, history: History) -> bool:
    """Return whether a call of c2d has the older form c2d(A, B, T), and not c2d(sys, T, method)."""
    arguments = call.arguments
    return len(arguments) == 3 and arguments[2].text is None and not history.is_model(arguments[0])


def parents(name: str) -> list[str]:
    """Return the names of the structs that hold a member, from the innermost outwards."""
    check_depth(name.count("."))
    holders = []
    while "." in name:
        name = name.rpartition(".")[0]
        holders.append(name)
    return holders


def _position(change: Change) -> int:
    return change.statement.start


def _last(changes: list[Change], before: int) -> Change | None:
    """Return the last of the sorted changes that starts before this position of the text."""
    count = bisect_left(changes, before, key=_position)
    return changes[count - 1] if count else None


def _latest(changes: Iterable[Change | None]) -> Change | None:
    return max((change for change in changes if change), key=_position, default=None)
