"""C compilers, where there are any."""

import shutil
import subprocess

import pytest

WARNINGS = ["-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Wconversion", "-Wdouble-promotion"]
WARNINGS += ["-Wtrigraphs", "-Wunused-const-variable", "-Werror"]


def compiler(*names):
    """The first of them that is installed."""
    return next(filter(shutil.which, names), None) or pytest.skip(f"needs {' or '.join(names)}")


def ran(*words, status=0, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == status, (done.stdout + done.stderr)[-4000:]
    return done.stdout
