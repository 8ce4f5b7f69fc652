"""Rules of docs/architecture.md that no import shows."""

import ast
import re
from collections import Counter
from pathlib import Path

import numba

import evorc
from evorc import jit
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


def test_no_kernel_raises_to_a_whole_power_but_by_whole_power():
    compilers = {"kernel", "bare_kernel", "summing_kernel", "inlined"}
    assert not [
        f"{file}:{node.lineno}"
        for file, tree in TREES.items()
        for function in tree.body
        if compilers & set(map(ast.unparse, getattr(function, "decorator_list", ())))
        for node in ast.walk(function)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
        if re.fullmatch(r"-?\d+|int\(.*", ast.unparse(node.right))
    ]


def test_a_helper_rounds_as_written_whoever_calls_it_first():
    helper = jit.inlined(lambda x, y: (x + y) - y)
    assert numba.njit(lambda x, y: helper(x, y), fastmath=True)(1.0, 1e20) == 0
