"""The compile cache never gives old code."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import evorc

FILES = {
    "__init__.py": "",
    "unrelated.py": "NOTHING = 0\n",
    "deep.py": "BASE = 1\n",
    "constants.py": "from . import deep\nSCALE = 10 * deep.BASE\n",
    "helper.py": "from evorc.jit import inlined\n@inlined\ndef bump(x):\n    return x + 100\n",
    # The kernel does not import this one: it only gets it as an argument.
    "pair.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'a b')\n",
    "kernels.py": "from evorc.jit import kernel\nfrom toy.constants import SCALE\n"
    "from toy.helper import bump\n@kernel\ndef total(pair):\n"
    "    return bump(SCALE) + 1000 * pair.a\n",
}
# Each line of input is run in a forked process that has imported numba, but not evorc.
SERVER = """
import os, sys, numba
numba.njit(lambda: 0)()
def use():
    from toy.kernels import total
    from toy.pair import Pair
    print(total(Pair(a=1, b=2)), sum(total.stats.cache_hits.values()), end=" ", flush=True)
for line in sys.stdin:
    if not os.fork():
        exec(line)
        use()
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


class Toy:
    def __init__(self, folder, server):
        self.folder, self.server = folder, server

    def use(self, prelude=""):
        """The kernel's result, the cache's hits, and the exit status."""
        line = f"sys.path.insert(0, {str(self.folder.parent)!r}); {prelude}"
        print(line, file=self.server.stdin, flush=True)
        return [int(word) for word in self.server.stdout.readline().split()]

    def edit(self, name, old, new):
        file = self.folder / name
        later = file.stat().st_mtime + 2  # or Python itself would run its old bytecode
        file.write_text(file.read_text().replace(old, new))
        os.utime(file, (later, later))

    def entries(self):
        return list(self.folder.glob("__pycache__/*.nb?"))


@pytest.fixture(scope="module")
def server():
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "PYTHONDONT"))}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SERVER], env=variables, **pipes) as process:
        yield process


@pytest.fixture
def toy(tmp_path, server):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)
    made = Toy(tmp_path / "toy", server)
    assert made.use() == [1110, 0, 0]
    return made


def test_each_file_that_a_kernel_depends_on_counts_and_no_other(toy):
    toy.edit("unrelated.py", "0", "1")
    assert toy.use() == [1110, 1, 0]
    for name, old, new, expected in [
        ("pair.py", "a b", "b a", 1110),
        ("deep.py", "1", "2", 1120),
        ("constants.py", "10", "20", 1140),
        ("helper.py", "100", "300", 1340),
        ("kernels.py", "1000", "2000", 2340),
    ]:
        toy.edit(name, old, new)
        assert toy.use() == [expected, 0, 0], name
    assert toy.use() == [2340, 1, 0]
    assert len(toy.entries()) == 1
    for change in ("numba.__version__ = '99'", "numba.config.BOUNDSCHECK = 1"):
        assert toy.use(change) == [2340, 0, 0]


def test_a_killed_or_failed_write_leaves_no_old_code(toy):
    limit = "import resource, signal; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); "
    limit += "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    toy.edit("deep.py", "1", "2")
    assert toy.use(f"{limit}; signal.signal(signal.SIGXFSZ, signal.SIG_DFL)") == [-signal.SIGXFSZ]
    assert 3000 in [file.stat().st_size for file in toy.entries()]
    assert toy.use(limit) == [1120, 0, 0]
    assert [toy.use("import fcntl; del fcntl.flock"), toy.use()] == [[1120, 0, 0], [1120, 1, 0]]
    (entry,) = toy.entries()
    entry.write_bytes(entry.read_bytes().replace(b"toy", b"yot", 1))
    assert toy.use() == [1120, 0, 0]


def test_a_torn_entry_and_a_cache_that_cannot_be_made_only_cost_time(toy):
    (entry,) = toy.entries()
    entry.write_bytes(b"torn")
    assert toy.use() == [1110, 0, 0]
    nowhere = f"numba.config.CACHE_DIR = {str(entry / 'below-a-file')!r}; "
    nowhere += "numba.config.CACHE_LOCATOR_CLASSES = 'UserProvidedCacheLocator'"
    assert [toy.use(nowhere), toy.use()] == [[1110, 0, 0], [1110, 1, 0]]


def test_old_code_in_memory_or_in_bytecode_is_not_saved_as_the_new(toy):
    file = toy.folder / "deep.py"
    edit = f"import evorc, time, toy.deep; time.sleep(0.05); open({str(file)!r}, 'w')"
    assert toy.use(f"{edit}.write('BASE = 2 # new')") == [1110, 0, 0]
    assert toy.use() == [1120, 0, 0]
    before = file.stat()
    file.write_text("BASE = 3 # new")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert toy.use() == [1120, 0, 0]  # Python has not seen the edit
    toy.edit("deep.py", "3", "3")
    assert toy.use() == [1130, 0, 0]


def test_a_folder_that_is_swapped_before_the_first_call_does_not_get_the_old_code(toy):
    other, away = toy.folder.with_name("other"), toy.folder.with_name("away")
    shutil.copytree(toy.folder, other, ignore=shutil.ignore_patterns("__pycache__"))
    (other / "deep.py").write_text("BASE = 2")
    swap = f"import toy.kernels, toy.pair; os.rename({str(toy.folder)!r}, {str(away)!r}); "
    swap += f"os.rename({str(other)!r}, {str(toy.folder)!r})"
    assert [toy.use(swap), toy.use()] == [[1110, 0, 0], [1120, 0, 0]]


@pytest.mark.parametrize(
    "rest", ["", "\n@late\ndef g(): pass", '\n"""no import here\ndef g():\n"""\nclass C: pass']
)
def test_an_import_is_found_wherever_it_stands(rest):
    from evorc.kernel_sources import _imports

    text = f"import a\n@early\ndef f():\n    from b import (\nc,\nd)\n    return c{rest}"
    assert _imports(text.encode(), "") == [("a",), ("b", "c"), ("b", "d")]


def test_the_network_kernel_follows_its_own_sources(tmp_path, monkeypatch):
    from evorc.kernel_sources import Sources
    from evorc.reservoirs import network_kernel

    copy = tmp_path / "evorc"
    shutil.copytree(Path(evorc.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(evorc, "__file__", str(copy / "__init__.py"))
    monkeypatch.setattr(network_kernel, "__file__", str(copy / "reservoirs/network_kernel.py"))
    function = next(
        item.py_func
        for item in vars(network_kernel).values()
        if hasattr(item, "py_func") and item.__module__ == network_kernel.__name__
    )

    def counts(name):
        before, file = Sources(function).digest, copy / f"{name}.py"
        file.write_text(file.read_text() + "# edited\n")
        return Sources(function).digest != before

    for name in ("network_kernel", "network_plan", "simd", "vector_math", "../jit", "../arrays"):
        assert counts(f"reservoirs/{name}"), name
    assert not any(map(counts, ("cli/shared", "search/loop", "reservoirs/node_kernel")))
