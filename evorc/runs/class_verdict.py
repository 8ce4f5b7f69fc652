"""How a classifier did on each class, in words."""

from typing import Any

from evorc.wording import counted, same_digits

_RARE = 3  # times fewer cases than the commonest class
_MOST_MISSED, _MOST_CLASSES = 3, 12


def missed_classes(result: dict[str, Any], who: str = "the champion") -> str | None:
    """A sentence, if most cases of a rare class are missed, which an error rate hides."""
    if "confusion" not in result:
        return None
    counts = dict(zip(result["classes"], map(sum, result["confusion"]), strict=True))
    missed = [
        f'{recall:.0%} of the {counted(round(counts[name]), "case")} of "{name}"'
        for name, recall in result["recall"].items()
        if recall < 0.5 and _RARE * counts[name] <= max(counts.values())
    ]
    if not missed:
        return None
    found = ", ".join(missed[:_MOST_MISSED]) + ", ..." * (len(missed) > _MOST_MISSED)
    remedy = "To weigh the classes alike, set model.balanced = true."
    if result["balanced"]:
        remedy = "Give more such cases."
    return f"A rare class is missed: on held-out data {who} finds {found}. {remedy}"


def class_lines(result: dict[str, Any]) -> list[str]:
    """The confusion matrix with each class's recall; or, of many classes, the worst recalls."""
    if "confusion" not in result:
        return []
    names, recall = result["classes"], result["recall"]
    if len(names) > _MOST_CLASSES:
        worst = sorted(recall, key=recall.__getitem__)[:_MOST_CLASSES]
        return [f"  lowest recalls: {', '.join(f'{name} {recall[name]:.0%}' for name in worst)}"]
    shown = same_digits((one for row in result["confusion"] for one in row), 3)
    rows = [["true \\ given", *names, "recall"]] + [
        [name, *map(shown, row), f"{recall[name]:.0%}" if any(row) else ""]
        for name, row in zip(names, result["confusion"], strict=True)
    ]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return ["".join(map(str.rjust, row, widths)) for row in rows]
