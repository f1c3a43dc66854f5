"""Going through a script once, to record which variables each statement may change."""

import re
from collections.abc import Iterator

from study.readers.limits import check_arrays, check_depth
from study.readers.script.calls import Expression
from study.readers.script.changes import ANY, Change, Effect, History, parents, samples_matrices
from study.readers.script.expressions import BUILT_IN
from study.readers.script.statements import ASSIGNS, CLOSING, KEYWORDS, NAME, OPENING, Statement

_RUN_TEXT = {"eval", "evalc", "evalin", "assignin", "keyboard"}
_FILL_WORKSPACE = {"load", "run", "source", "uiopen", "uiload", "uiimport", "clear", "clearvars"}
_STOP = ("return", "exit", "quit")
_LOOPS = ("for", "parfor", "while", "do")
_GIVE_MATRICES = ("ssdata", "dssdata", "c2d")
_DECLARE = ("global", "persistent", "syms")
# Any other word that stands alone may be the name of a script.
_NO_SCRIPTS = re.compile(
    "clc|close|format|warning|echo|more|diary|who|whos|tic|toc|pause|beep|rng|break|continue|simulink|disp|fprintf"
    "|figure|clf|cla|shg|gcf|gca|hold|grid|[sz]grid|box|axis|axes|legend|colorbar|nexttile|drawnow|snapnow|zoom"
)
_NO_MEMBERS = (["struct"], ["struct", "(", ")"])


def read_history(text: str) -> History:
    """Return the history of a script's variables."""
    history = History(text)
    _Recorder(history).read()
    return history


class _Recorder:
    """A reader of statements that fills in a history. At each statement it can consult the earlier ones."""

    def __init__(self, history: History) -> None:
        self.history = history

    def read(self) -> None:
        """Record the changes of every statement. A file that begins with a function is read as its body."""
        statements = self.history.statements
        definitions = [statement for statement in statements if statement.keyword == "function"]
        self.history.functions.update(map(_function_name, definitions))
        main = statements[0] if statements and statements[0].keyword == "function" else None
        stopped = False
        for statement, blocks in self._within_blocks():
            functions = [block for block in blocks if block.keyword == "function"]
            if statement.keyword == "function" and statement is not main:
                name = _function_name(statement)
                self.history.untimely[name] = Change(name, Effect.MAY_CHANGE, statement)
            elif functions and functions[-1] is not main:
                self._read_in_function(statement, nested=len(functions) > 1)
            else:
                certain = len(blocks) == len(functions) and not stopped
                if not stopped:
                    self.history.reached[statement] = certain
                self._note_loop(statement, blocks)
                self._read_in_workspace(statement, certain)
                if statement.words[0] in _STOP and "=" not in statement.words:
                    stopped |= certain
                    if not stopped and not self.history.early_stop:
                        self.history.early_stop = statement

    def _note_loop(self, statement: Statement, blocks: list[Statement]) -> None:
        loops = [block for block in blocks if block.keyword in _LOOPS]
        if loops:
            self.history.loops[statement] = loops[0]
            self.history.loop_ends[loops[0]] = statement.end

    def _within_blocks(self) -> Iterator[tuple[Statement, list[Statement]]]:
        """Yield each statement, with the statements that opened the blocks around it."""
        opening = (*OPENING, "arguments")
        keywords = [statement.keyword for statement in self.history.statements]
        unclosed = sum(word in opening for word in keywords) - sum(word in CLOSING for word in keywords)
        # A file closes all its functions or none.
        functions_end = unclosed != keywords.count("function")
        blocks: list[Statement] = []
        for statement in self.history.statements:
            if statement.keyword == "function" and not functions_end:
                blocks = [block for block in blocks if block.keyword != "function"]
            yield statement, blocks
            if statement.keyword in opening:
                blocks.append(statement)
                check_depth(len(blocks))
            elif statement.keyword in CLOSING:
                if not blocks:
                    raise self.history.fault(statement, "closes no block")
                blocks.pop()
        if blocks and (functions_end or blocks[-1].keyword != "function"):
            raise self.history.fault(blocks[-1], "has no end")

    def _read_in_function(self, statement: Statement, nested: bool) -> None:
        """Record what another function of the file may change.

        A nested function shares the variables of the one around it, and any other shares only the global
        ones.
        """
        names = set(_assigned(statement))
        if _RUN_TEXT & set(statement.words) or (nested and statement.words[0] in _FILL_WORKSPACE):
            names.add(ANY)
        for name in names:
            if nested or name == ANY or name.partition(".")[0] in self.history.globals:
                self.history.untimely[name] = Change(name, Effect.MAY_CHANGE, statement)

    def _read_in_workspace(self, statement: Statement, certain: bool) -> None:
        """Record the changes of a statement of the script itself. It is `certain` if it always runs."""
        words = statement.words
        # The order of the script is kept, because messages list the variables in the order of `changes`.
        in_order = list(_assigned(statement))
        assigned = set(in_order)
        may_be_called = words[:1] if statement.is_command else words
        called = {word for word in may_be_called if self._is_call(word)} - assigned
        if any(not _NO_SCRIPTS.fullmatch(name) for name in called - BUILT_IN - KEYWORDS - {"global"}):
            self.history.calls.append(Change(ANY, Effect.MAY_CHANGE, statement))

        changes = self._of_assignment(statement, in_order or ["ans"], certain)
        effects = {}
        if words[0] in called or statement.is_command:
            effects = self._of_command(statement, certain)
        if _runs_hidden_code(words, called):
            effects[ANY] = Effect.MAY_CHANGE
        changes |= {name: Change(name, effect, statement) for name, effect in effects.items()}

        for name, change in changes.items():
            check_depth(name.count("."))
            self.history.changes[name].append(change)
        check_arrays(len(self.history.changes))

    def _of_assignment(self, statement: Statement, assigned: list[str], certain: bool) -> dict[str, Change]:
        """Return the change of each variable that a statement assigns."""
        model = self.history.updated_model(statement)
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

        if sets_whole and self.history.is_model(right):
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
        if not (call and call.name in _GIVE_MATRICES and self.history.is_function(call.name, call.statement)):
            return False
        return call.name != "c2d" or samples_matrices(call, self.history)

    def _is_call(self, word: str) -> bool:
        """Return whether a word is a name that no variable has had so far, and so is a function's."""
        if not NAME.fullmatch(word):
            return False
        return not any(name in self.history.changes for name in (word, *parents(word)))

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
            self.history.globals.update(names)
        if command == "syms" or "=" in "".join(arguments):
            return dict.fromkeys(names, Effect.MAY_CHANGE)
        return {name: Effect.MAY_CHANGE if name in self.history.changes else Effect.CLEARS for name in names}

    def _may_be_script(self, statement: Statement) -> bool:
        """Return whether a statement is an unknown name without arguments, which may run another script."""
        command, *arguments = statement.words
        if arguments not in ([], ["(", ")"]) or statement.keyword or command in _STOP:
            return False
        return not (
            command in BUILT_IN or command in self.history.functions or _NO_SCRIPTS.fullmatch(command)
        )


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
