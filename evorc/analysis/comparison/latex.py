"""Tables as LaTeX, in which users' words stay words."""

import re
import unicodedata
from collections.abc import Iterable

from evorc.analysis.comparison.summary import TextTable

_ROWS_ON_A_PAGE, _CHARACTERS_BESIDE_A_NAME = 20, 56
_SPECIAL = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    # At the start of a row, these two would be read as part of the line break before them.
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "–": "--",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "¶": r"\P{}",
}
# pdfLaTeX stops at these as text, and settings are often named by them.
_SYMBOLS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩςϵϑϕ≤≥≠≈∞√"
_COMMANDS = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho
sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
varsigma epsilon vartheta phi leq geq neq approx infty surd"""
_SPECIAL |= {char: f"$\\{name}$" for char, name in zip(_SYMBOLS, _COMMANDS.split(), strict=True)}
_SPECIAL |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # TeX has no Greek ones
for _place, _chars in (("^", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"), ("_", "₀₁₂₃₄₅₆₇₈₉₊₋")):
    _SPECIAL |= {one: f"${_place}{own}$" for one, own in zip(_chars, "0123456789+-", strict=True)}


def latex(tables: Iterable[TextTable], notes: Iterable[str]) -> str:
    lines = [r"% Needs \usepackage{booktabs,tabularx}, and in pdfLaTeX \usepackage[T1]{fontenc}."]
    lines += [f"% {_one_line(note)}" for note in notes]
    for table in tables:
        # A page of one column has no room for a name beside so many figures, so it goes above.
        widths = [max(map(len, cells)) for cells in zip(table.header, *table.rows, strict=True)]
        above = len(table.words) > 1 or sum(widths[1:]) > _CHARACTERS_BESIDE_A_NAME
        places = range(1 + above, len(table.header))
        others = "".join("l" if k in table.words else "r" for k in places)
        columns = r">{\raggedright\arraybackslash}X" + others
        row, count = (_named_above, _ROWS_ON_A_PAGE // 2) if above else (_row, _ROWS_ON_A_PAGE)
        for start in range(0, len(table.rows), count):
            lines += [
                r"\begin{table*}",
                rf"\caption{{{'Continued.' if start else escaped(table.caption)}}}",
                r"\smallskip\footnotesize\setlength{\tabcolsep}{3pt}",
                rf"\begin{{tabularx}}{{\linewidth}}{{@{{}}{columns}@{{}}}}",
                r"\toprule",
                row(table.header),
                r"\midrule",
                *map(row, table.rows[start : start + count]),
                r"\bottomrule",
                r"\end{tabularx}",
                r"\end{table*}",
            ]
    return "\n".join(lines) + "\n"


def escaped(text: str) -> str:
    text = unicodedata.normalize("NFC", _one_line(text))
    parts = [_SPECIAL.get(char, char) for char in text]
    for doubled in re.finditer(r"([-',])(?=\1)", text):  # two would become a dash or a quote
        parts[doubled.start()] += r"\kern0pt{}"
    for word in re.finditer(r"\S{16,}", text):  # a key or a path must fit its column
        for joint in re.finditer(r"[^\W_]{16}|[_/=]|\.(?!\d)", word[0]):
            parts[word.start() + joint.end() - 1] += r"\allowbreak{}"
    return "".join(parts)


def _row(cells: list[str]) -> str:
    return " & ".join(map(escaped, cells)) + r" \\"


def _named_above(cells: list[str]) -> str:
    name = rf"\multicolumn{{{len(cells) - 1}}}{{@{{}}p{{\linewidth}}@{{}}}}{{{escaped(cells[0])}}}"
    return name + " \\\\\n\\quad " + _row(cells[1:])


def _one_line(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)
