"""The exceptions that evorc raises on purpose."""

import difflib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from evorc.systems import quoted

_IN_SHELL = ContextVar("in_shell", default=False)
_WITHOUT_STUDY = ContextVar("without_study", default=False)
_COLUMN_OPTIONS = {"target": "--target COLUMN", "inputs": "--input COLUMN"}
_ARGUMENTS = {"set": "overrides={...}", "vary": "vary={...}", "from": "`start_from`"}
_FUNCTIONS = {
    "run": "evorc.run_study",
    "resume": "evorc.resume_study",
    "evaluate": "evorc.evaluate",
    "ask": "search.ask()",
    "tell": "search.tell()",
    "status": "run.status()",
    "test": "run.test()",
}


class InputError(ValueError):
    """Bad input. The message names the place and the remedy."""


class AllFailed(InputError):
    """Every draw or candidate failed, so there is no result."""


class Diverged(ArithmeticError):
    """A reservoir, filter or readout left the range of usable numbers."""


class Stopped(RuntimeError):
    """Work ended early, and what was finished is on disk."""

    def __init__(self, message: str, signal: int | None = None) -> None:
        super().__init__(message)
        self.signal = signal


@contextmanager
def blaming(source: str) -> Iterator[None]:
    """Put the name of the file at fault before any `InputError` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


@contextmanager
def advising_the_shell() -> Iterator[None]:
    """Within the block, messages name commands and options, and not functions and arguments."""
    yield from _switched_on(_IN_SHELL)


@contextmanager
def advising_without_study() -> Iterator[None]:
    """Within the block there is no study file to edit, so a `remedy` is an option or argument."""
    yield from _switched_on(_WITHOUT_STUDY)


def either(shell: str, python: str) -> str:
    """Advice in the terms of whoever called."""
    return shell if _IN_SHELL.get() else python


def option(name: str) -> str:
    return either(f"--{name}", _ARGUMENTS.get(name, f"`{name}`"))


def command(name: str) -> str:
    return either(f"`evorc {name}`", _FUNCTIONS[name])


def remedy(**settings: object) -> str:
    """How to give these task settings, as in `set task.sort = true`. The user chooses a `...`."""
    if not _WITHOUT_STUDY.get():
        verb, joint, spelled = "set {}", " and ", _as_line
    elif _IN_SHELL.get():
        verb, joint, spelled = "pass `{}`", " ", _as_option
    else:
        verb, joint, spelled = "pass `{}`", ", ", _as_argument
    return verb.format(joint.join(spelled(key, value) for key, value in settings.items()))


def suggestion(word: str, known: Iterable[str], prefix: str = "") -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    if close := difflib.get_close_matches(word, names):
        # Of names that are as near, one with the same first letter is likelier.
        best = max(
            close,
            key=lambda name: (
                difflib.SequenceMatcher(None, name, word).ratio(),
                name[:1] == word[:1],
            ),
        )
        return f"Did you mean {prefix}{best}?"
    more = ", ..." if len(names) > 30 else ""
    return f"Choose from: {', '.join(names[:30])}{more}."


def _as_line(key: str, value: object) -> str:
    return f"task.{key}" if value is ... else f"task.{key} = {_toml(value)}"


def _as_option(key: str, value: object) -> str:
    if value is ...:
        return _COLUMN_OPTIONS.get(key, f"--set task.{key}=VALUE")
    # A word needs no quotes after --set, unless TOML has a meaning for it.
    word = (
        isinstance(value, str) and value.isalpha() and value not in ("true", "false", "nan", "inf")
    )
    return "--set " + quoted(f"task.{key}={value if word else _toml(value)}")


def _as_argument(key: str, value: object) -> str:
    return f"{key}=..." if value is ... else f"{key}={value!r}"


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _switched_on(switch: ContextVar[bool]) -> Iterator[None]:
    token = switch.set(True)
    try:
        yield
    finally:
        switch.reset(token)
