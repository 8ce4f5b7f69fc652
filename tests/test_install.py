import subprocess
import sys
import zipfile
from pathlib import Path

from support import cli

ROOT = Path(__file__).parent.parent


def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert "evorc/analysis/run_page.html" in wheel.namelist()
        assert any(name.endswith("licenses/LICENSE") for name in wheel.namelist())
    (tmp_path / "site/evorc/_bundled/studies/quickstart.toml").rename(
        tmp_path / "site/evorc/_bundled/studies/shipped.toml"
    )
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(tmp_path / "site")}}
    script = cli(
        "submit", "shipped", "--out", "run", "--nodes", 1, "--time", 10, "--dry-run", **options
    )[0]
    assert "--job-name=evorc-quickstart" in script
