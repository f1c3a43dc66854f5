"""Which variables each statement of a script may change, and so which one gave a variable its value."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from study.base.errors import StudyError
from study.readers.limits import check_arrays, check_depth
from study.readers.script.calls import Call, Expression
from study.readers.script.expressions import BUILT_IN
from study.readers.script.statements import ASSIGNS, CLOSING, KEYWORDS, NAME, OPENING, Statement, split

ANY = "*"
"""The name under which a change is recorded if it may concern any variable."""
_RUN_TEXT = {"eval", "evalc", "evalin", "assignin", "keyboard"}
_FILL_WORKSPACE = {"load", "run", "source", "uiopen", "uiload", "uiimport", "clear", "clearvars"}
_STOP = ("return", "exit", "quit")
_LOOPS = ("for", "parfor", "while", "do")
MAKE_MODELS = ("ss", "dss", "c2d")
_GIVE_MATRICES = ("ssdata", "dssdata", "c2d")
_DECLARE = ("global", "persistent", "syms")
# Any other word that stands alone may be the name of a script.
_NO_SCRIPTS = re.compile(
    "clc|close|format|warning|echo|more|diary|who|whos|tic|toc|pause|beep|rng|break|continue|simulink|disp|fprintf"
    "|figure|clf|cla|shg|gcf|gca|hold|grid|[sz]grid|box|axis|axes|legend|colorbar|nexttile|drawnow|snapnow|zoom"
)
_NO_MEMBERS = (["struct"], ["struct", "(", ")"])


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
    """Every change of every variable, in the order of the text."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.statements = list(split(text))
        self.changes: defaultdict[str, list[Change]] = defaultdict(list)
        self.reached: dict[Statement, bool] = {}
        """The statements that may run in the script's own workspace, and whether each one always does."""
        self._line_breaks = [match.start() for match in re.finditer("\n", text)]
        self._loops: dict[Statement, Statement] = {}
        """The outermost loop around each statement that is in one."""
        self._loop_ends: dict[Statement, int] = {}
        self._early_stop: Statement | None = None
        """The first `return` that runs only under a condition."""
        self._untimely: dict[str, Change] = {}
        """Changes by the file's other functions, which may be called at any time."""
        self._globals: set[str] = set()
        self._calls: list[Change] = []
        """Statements that call a function, which may change a global variable."""
        self._functions = {_function_name(s) for s in self.statements if s.keyword == "function"}
        self._read()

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
        if reader in self._loops:  # In the next round it sees what the rest of the loop has assigned.
            later = self.latest(name, self._loop_ends[self._loops[reader]])
            last = _latest([last, later])
        if last is None or (last.effect is Effect.CLEARS and reader):
            return None
        if last.effect is Effect.CLEARS:
            raise self.fault(last.statement, f"clears {name}")
        if last.effect is Effect.MAY_CHANGE or (last.name != name and not last.is_model):
            raise self.fault(last.statement, f"may change {name}")
        if self._early_stop and _position(last) > self._early_stop.start and not last.is_model:
            line = self.line(last.statement)
            raise self.fault(self._early_stop, f"may end the script before {name} is set on line {line}")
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
        return name not in self._functions and (last is None or last.effect is Effect.CLEARS)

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

        if reader and last and holders[-1] in self._globals:
            call = _last(self._calls, before)
            if call and _position(call) > _position(last):
                raise self.fault(call.statement, f"calls a function, which may change the global {name}")
        for key in (*holders, ANY):
            last = self._untimely.get(key, last)
        return last

    def _read(self) -> None:
        """Record the changes of every statement. A file that begins with a function is read as its body."""
        main = self.statements[0] if self.statements and self.statements[0].keyword == "function" else None
        stopped = False
        for statement, blocks in self._within_blocks():
            functions = [block for block in blocks if block.keyword == "function"]
            if statement.keyword == "function" and statement is not main:
                name = _function_name(statement)
                self._untimely[name] = Change(name, Effect.MAY_CHANGE, statement)
            elif functions and functions[-1] is not main:
                self._read_in_function(statement, nested=len(functions) > 1)
            else:
                certain = len(blocks) == len(functions) and not stopped
                if not stopped:
                    self.reached[statement] = certain
                self._note_loop(statement, blocks)
                self._read_in_workspace(statement, certain)
                if statement.words[0] in _STOP and "=" not in statement.words:
                    stopped |= certain
                    if not stopped and not self._early_stop:
                        self._early_stop = statement

    def _note_loop(self, statement: Statement, blocks: list[Statement]) -> None:
        loops = [block for block in blocks if block.keyword in _LOOPS]
        if loops:
            self._loops[statement] = loops[0]
            self._loop_ends[loops[0]] = statement.end

    def _within_blocks(self) -> Iterator[tuple[Statement, list[Statement]]]:
        """Yield each statement, with the statements that opened the blocks around it."""
        opening = (*OPENING, "arguments")
        keywords = [statement.keyword for statement in self.statements]
        unclosed = sum(word in opening for word in keywords) - sum(word in CLOSING for word in keywords)
        # A file closes all its functions or none.
        functions_end = unclosed != keywords.count("function")
        blocks: list[Statement] = []
        for statement in self.statements:
            if statement.keyword == "function" and not functions_end:
                blocks = [block for block in blocks if block.keyword != "function"]
            yield statement, blocks
            if statement.keyword in opening:
                blocks.append(statement)
                check_depth(len(blocks))
            elif statement.keyword in CLOSING:
                if not blocks:
                    raise self.fault(statement, "closes no block")
                blocks.pop()
        if blocks and (functions_end or blocks[-1].keyword != "function"):
            raise self.fault(blocks[-1], "has no end")

    def _read_in_function(self, statement: Statement, nested: bool) -> None:
        """Record what another function of the file may change.

        A nested function shares the variables of the one around it, and any other shares only the global
        ones.
        """
        names = set(_assigned(statement))
        if _RUN_TEXT & set(statement.words) or (nested and statement.words[0] in _FILL_WORKSPACE):
            names.add(ANY)
        for name in names:
            if nested or name == ANY or name.partition(".")[0] in self._globals:
                self._untimely[name] = Change(name, Effect.MAY_CHANGE, statement)

    def _read_in_workspace(self, statement: Statement, certain: bool) -> None:
        """Record the changes of a statement of the script itself. It is `certain` if it always runs."""
        words = statement.words
        # The order of the script is kept, because messages list the variables in the order of `changes`.
        in_order = list(_assigned(statement))
        assigned = set(in_order)
        may_be_called = words[:1] if statement.is_command else words
        called = {word for word in may_be_called if self._is_call(word)} - assigned
        if any(not _NO_SCRIPTS.fullmatch(name) for name in called - BUILT_IN - KEYWORDS - {"global"}):
            self._calls.append(Change(ANY, Effect.MAY_CHANGE, statement))

        changes = self._of_assignment(statement, in_order or ["ans"], certain)
        effects = {}
        if words[0] in called or statement.is_command:
            effects = self._of_command(statement, certain)
        if _runs_hidden_code(words, called):
            effects[ANY] = Effect.MAY_CHANGE
        changes |= {name: Change(name, effect, statement) for name, effect in effects.items()}

        for name, change in changes.items():
            check_depth(name.count("."))
            self.changes[name].append(change)
        check_arrays(len(self.changes))

    def _of_assignment(self, statement: Statement, assigned: list[str], certain: bool) -> dict[str, Change]:
        """Return the change of each variable that a statement assigns."""
        model = self.updated_model(statement)
        if model:
            return {model: Change(model, Effect.UPDATES, statement, is_model=True)}
        changes = {name: Change(name, Effect.MAY_CHANGE, statement) for name in assigned}
        if "=" in statement.words and not (statement.is_command or statement.keyword):
            for change in self._of_known_form(statement, assigned, certain):
                changes[change.name] = change
        return changes

    def _of_known_form(self, statement: Statement, assigned: list[str], certain: bool) -> list[Change]:
        """Return the changes of an assignment whose form is understood, and none for any other."""
        words = statement.words
        equals = words.index("=")
        left = Expression(statement, 0, equals)
        right = Expression(statement, equals + 1, len(words))
        name = words[0]
        sets_whole = equals == 1

        if sets_whole and self.is_model(right):
            effect = Effect.SETS if certain else Effect.MAY_CHANGE
            return [Change(name, effect, statement, is_model=True)]
        if not certain:
            return []
        if sets_whole and right.call and right.call.name == "ureal":  # A second = may be that of Range=[1 2].
            return [Change(name, Effect.SETS, statement)]
        if words.count("=") > 1:
            return []

        if assigned == [name] and sets_whole:
            effect = Effect.CLEARS if right.words in _NO_MEMBERS else Effect.SETS
            return [Change(name, effect, statement)]
        if assigned == [name] and left.call:  # As in A(1, 2) = 3.
            return [Change(name, Effect.UPDATES, statement)]
        if name == "[" and self._gives_matrices(right):
            return _of_outputs(left)
        return []

    def _gives_matrices(self, expression: Expression) -> bool:
        """Return whether an expression is a call such as ssdata(sys) or c2d(A, B, T)."""
        call = expression.call
        if not (call and call.name in _GIVE_MATRICES and self.is_function(call.name, call.statement)):
            return False
        return call.name != "c2d" or samples_matrices(call, self)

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

    def _is_call(self, word: str) -> bool:
        """Return whether a word is a name that no variable has had so far, and so is a function's."""
        return bool(NAME.fullmatch(word)) and not any(name in self.changes for name in (word, *parents(word)))

    def _of_command(self, statement: Statement, certain: bool) -> dict[str, Effect]:
        """Return what the function that begins a statement does to the variables."""
        command, *arguments = statement.words
        if command in _DECLARE:
            return self._of_declaration(command, arguments)
        if command in ("clear", "clearvars"):
            cleared = _cleared(arguments, statement.is_command)
            if cleared:
                return dict.fromkeys(cleared, Effect.CLEARS if certain else Effect.MAY_CHANGE)
        if command in _FILL_WORKSPACE or self._may_be_script(statement):
            return {ANY: Effect.MAY_CHANGE}
        return {}

    def _of_declaration(self, command: str, arguments: list[str]) -> dict[str, Effect]:
        """Return the effects of `global`, `persistent` or `syms`."""
        names = [name for word in arguments for name in NAME.findall(word)]
        if command == "global":
            self._globals.update(names)
        if command == "syms" or "=" in "".join(arguments):
            return dict.fromkeys(names, Effect.MAY_CHANGE)
        return {name: Effect.MAY_CHANGE if name in self.changes else Effect.CLEARS for name in names}

    def _may_be_script(self, statement: Statement) -> bool:
        """Return whether a statement is an unknown name without arguments, which may run another script."""
        command, *arguments = statement.words
        if arguments not in ([], ["(", ")"]) or statement.keyword or command in _STOP:
            return False
        return not (command in BUILT_IN or command in self._functions or _NO_SCRIPTS.fullmatch(command))


def samples_matrices(call: Call, history: History) -> bool:
    """Return whether a call of c2d has the older form c2d(A, B, T), and not c2d(sys, T, method)."""
    arguments = call.arguments
    return len(arguments) == 3 and arguments[2].text is None and not history.is_model(arguments[0])


def _of_outputs(left: Expression) -> list[Change]:
    """Return the changes of a left side such as [A, ~, C], or none unless it lists only plain variables."""
    outputs = [word for word in left.words[1:-1] if word != ","]
    changes = []
    for place, output in enumerate(outputs):
        if NAME.fullmatch(output):
            changes.append(Change(output, Effect.SETS, left.statement, output=place))
        elif output != "~":
            return []
    return changes


def _runs_hidden_code(words: list[str], called: set[str]) -> bool:
    """Return whether a statement calls `eval` or the like, directly or by its name in quotes."""
    if _RUN_TEXT & called:
        return True
    if not called & {"feval", "builtin"}:
        return False
    quoted = {word.strip("'\"") for word in words}
    return bool((_RUN_TEXT | _FILL_WORKSPACE) & quoted)


def _cleared(arguments: list[str], is_command: bool) -> list[str]:
    """Return the names that `clear` removes with these arguments, or none if they are not certain."""
    if arguments in ([], ["all"]):
        return [ANY]
    listed = [word.strip("'\"") for word in arguments if word not in ("(", ",", ")")]
    is_text = is_command or not any(map(NAME.fullmatch, arguments))
    names_a_group = {"all", "global", "variables", "classes"} & set(listed)
    if is_text and all(map(NAME.fullmatch, listed)) and not names_a_group:
        return listed
    return []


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


def _function_name(statement: Statement) -> str:
    """Return the name that a `function` statement defines."""
    words = statement.words
    named = words[words.index("=") + 1 :] if "=" in words else words[1:]
    return named[0] if named else ""


def _assigned(statement: Statement) -> Iterator[str]:
    """Yield the variables that a statement assigns. Octave also assigns inside expressions, and with ++."""
    if statement.is_command:
        return
    words = statement.words
    if statement.keyword == "function":  # Only its caller knows the values of its arguments.
        if "(" in words:
            yield from filter(NAME.fullmatch, words[words.index("(") :])
        return
    if statement.keyword == "catch":
        yield from filter(NAME.fullmatch, words[1:2])
    for position, word in enumerate(words):
        if word in ("++", "--"):
            yield from filter(NAME.fullmatch, words[position + 1 : position + 2])
        if word in ("++", "--") or ASSIGNS.fullmatch(word):
            yield from _left_side(words, position)


def _left_side(words: list[str], end: int) -> list[str]:
    """Return the variable of A(1, 2) or s.(name), or those of [K, e], that end before the word at `end`."""
    depth = 0
    for position in range(end - 1, -1, -1):
        word = words[position]
        if word in (")", "]", "}"):
            depth += 1
        elif word in ("(", "[", "{"):
            depth -= 1
        if depth == 0 and word == "[":
            return list(filter(NAME.fullmatch, words[position:end]))
        if depth == 0 and NAME.fullmatch(word):
            if position == 0 or words[position - 1] != ".":
                return [word]
        elif depth < 0 or (depth == 0 and word not in ("(", "{", ".")):
            break
    return []
