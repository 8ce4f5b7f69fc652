"""The studies, search spaces and cluster templates that ship with evorc."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries them inside the package; a checkout keeps them beside it.
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

STUDIES = _ROOT / "studies"
CHAMPIONS = STUDIES / "champions"
SPACES = _ROOT / "search_spaces"
CLUSTER = _ROOT / "cluster"


def names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))
