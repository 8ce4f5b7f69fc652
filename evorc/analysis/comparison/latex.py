"""Tables as LaTeX, in which users' words stay words."""

from collections.abc import Iterable

from evorc.analysis.comparison.summary import TextTable

_ROWS_ON_A_PAGE, _COLUMNS_ON_A_LINE = 20, 8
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
    "-": "{-}",  # two would become a dash
    "/": r"/\allowbreak{}",
    "−": "$-$",
    "–": "--",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "¶": r"\P{}",
}


def latex(tables: Iterable[TextTable], notes: Iterable[str]) -> str:
    lines = [r"% Needs \usepackage{booktabs,tabularx}."]
    lines += [f"% {_one_line(note)}" for note in notes]
    for table in tables:
        # A page of one column has no room for a name beside so many figures, so it goes above.
        above = len(table.header) > _COLUMNS_ON_A_LINE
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
    return "".join(_SPECIAL.get(char, char) for char in _one_line(text))


def _row(cells: list[str]) -> str:
    return " & ".join(map(escaped, cells)) + r" \\"


def _named_above(cells: list[str]) -> str:
    name = rf"\multicolumn{{{len(cells) - 1}}}{{@{{}}p{{\linewidth}}@{{}}}}{{{escaped(cells[0])}}}"
    return name + " \\\\\n\\quad " + _row(cells[1:])


def _one_line(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)
