"""Names and numbers as C text."""

import re
import textwrap
from collections.abc import Callable, Iterable

import numpy as np

from evorc.errors import InputError

_KEYWORDS = """
alignas alignof and asm auto bool break case catch char class const constexpr continue default
delete do double else enum explicit export extern false float for friend goto if inline int long
mutable namespace new not nullptr operator or private protected public register restrict return
short signed sizeof static struct switch template this throw true try typedef typeof union
unsigned using virtual void volatile while xor
"""
#: A header of the same name would hide the system's from a compiler that is given its folder.
_HEADERS = """
alloca assert complex ctype endian errno fcntl features fenv inttypes iso646 limits locale malloc
math memory newlib pthread reent sched setjmp signal stdalign stdarg stdatomic stdbit stdbool
stddef stdint stdio stdlib stdnoreturn string strings tgmath threads time uchar unistd wchar
wctype
"""
_LONGEST_NAME = 40


def check_name(name: str) -> None:
    """It begins every name in the files. Those with a leading or double _ are the compiler's."""
    if not re.fullmatch("[A-Za-z](_?[A-Za-z0-9])*", name) or len(name) > _LONGEST_NAME:
        raise InputError(
            f"{name!r} cannot name C code. Give a name such as plant, without .c: a letter, and "
            f"then up to {_LONGEST_NAME - 1} letters and digits, with single _ between them."
        )
    if name in _KEYWORDS.split() or name.lower() in _HEADERS.split():
        taken = "a keyword" if name in _KEYWORDS.split() else "a standard header"
        raise InputError(f"{name} is {taken} of C or C++. Give another name, such as {name}_model.")


def quoted(text: str) -> str:
    """A string literal that holds `text` in UTF-8."""
    return _escaped(text, lambda character: " " <= character <= "~")


def shown(text: str) -> str:
    """`quoted` for a comment, where letters of any script can stay as they are."""
    return _escaped(text, str.isprintable)


def number(value: np.floating) -> str:
    """The shortest literal that gives exactly this float32 or float64."""
    if np.isnan(value):  # which is a float
        return "NAN" if value.dtype == np.float32 else "(double)NAN"
    return str(value) + "f" * (value.dtype == np.float32)


def initializer(items: Iterable[str]) -> str:
    text = ", ".join(items)
    if len(text) <= 40:
        return f"{{{text}}}"
    lines = textwrap.wrap(text, 96, break_on_hyphens=False)
    return "{\n" + "".join(f"    {line}\n" for line in lines) + "}"


def _escaped(text: str, may_stay: Callable[[str], bool]) -> str:
    def spelled(character: str) -> str:
        # Without ? there is no trigraph, and without * no comment begins or ends.
        if may_stay(character) and character not in '"\\?*':
            return character
        return "".join(f"\\{byte:03o}" for byte in character.encode(errors="surrogatepass"))

    return f'"{"".join(map(spelled, text))}"'
