"""Rules of docs/architecture.md that no import shows."""

import ast
import re
from collections import Counter
from pathlib import Path

import evorc
from evorc.modes import MODES

ROOT = Path(evorc.__file__).parent
TREES = {file.relative_to(ROOT): ast.parse(file.read_bytes()) for file in ROOT.rglob("*.py")}


def test_nothing_compares_a_mode_with_a_name():
    asking = [
        f"{file}:{node.lineno}"
        for file, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare) and "mode" in ast.unparse(node)
        if any(getattr(part, "value", None) in list(MODES) for part in ast.walk(node))
    ]
    assert not asking


def test_no_class_name_means_two_things():
    classes = [one for tree in TREES.values() for one in tree.body if isinstance(one, ast.ClassDef)]
    counts = Counter(one.name for one in classes if not one.name.startswith("_"))
    assert not [name for name, count in counts.items() if count > 1]


def test_no_text_leaves_a_plural_open():
    assert not [
        f"{file}:{node.lineno}"
        for file, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and re.search(r" \w+\(s\)", str(node.value))
    ]
