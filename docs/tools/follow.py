"""Follow pages as a reader would, and keep the figures that they show.

Usage: follow.py docs/tutorials/PAGE.md ...
"""

import contextlib
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from PIL import Image

Program = Callable[[list[str]], object]


def follow(page: Path, execute: Program) -> None:
    """Do what `page` says, in the working folder. `execute` gets each command's words.

    A `sh` block holds commands. A block that begins with the comment "NAME.ext" is a file to save,
    and any other Python is run.
    """
    for language, text in re.findall(r"(?s)```(\w+)\n(.*?)```", page.read_text("utf-8")):
        if language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                execute(shlex.split(line, comments=True))
        elif named := re.match(r"(?:#|//) (\w+\.\w+)", text):
            Path(named[1]).write_text(text, "utf-8")
        elif language == "python":
            Path("example.py").write_text(text, "utf-8")
            execute(["python", "example.py"])
        elif language != "text":
            raise ValueError(f"{page} has a {language} block that is neither run nor saved.")


def figures(page: Path) -> dict[Path, Path]:
    """Each figure that `page` shows, and the file of that name which following it has made."""
    shown = re.findall(r"!\[[^]]*]\(([^)]+)\)", page.read_text("utf-8"))
    return {page.parent / name: next(Path().rglob(Path(name).name)) for name in shown}


def _in_a_process(words: list[str]) -> None:
    print("$", shlex.join(words), flush=True)
    ours = {"evorc": [sys.executable, "-m", "evorc"], "python": [sys.executable]}
    subprocess.run([*ours.get(words[0], words[:1]), *words[1:]], check=True)


def main() -> None:
    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            follow(page, _in_a_process)
            for kept, made in figures(page).items():
                with Image.open(made) as image:
                    image.convert("RGB").quantize(64).save(kept, optimize=True)


if __name__ == "__main__":
    main()
