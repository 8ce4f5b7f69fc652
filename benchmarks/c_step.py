"""The CPU time of one step in exported C, against that of Python's stream.

Model files may be given as arguments. By default it takes the start points of some studies.
"""

import ctypes
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from measuring import cpu_name, fastest, header, row

import numpy as np

from evorc import load_model, load_study
from evorc.exports.c.program import RowFlow, program
from evorc.exports.c.self_test import streamed
from evorc.exports.model import model_of

ROWS, SINGLE_ROWS, TOLD = 5000, 100, 50
LOOP = """
void run(const double *rows, long count, double *outputs)
{
    static m_state s;
    m_real in[M_INPUTS], out[M_OUTPUTS];
    m_reset(&s);
    for (long t = 0; t < count; t++) {
        for (int i = 0; i < M_INPUTS; i++) in[i] = (m_real)*rows++;
        m_step(&s, in, out);
        for (int m = 0; m < M_OUTPUTS; m++) *outputs++ = out[m];
    }
}
"""


def compiled(model, precision: str, folder: Path):
    """A function from rows to outputs."""
    written, folder = program(model, "m", precision), Path(tempfile.mkdtemp(dir=folder))
    (folder / "m.h").write_text(written.header, encoding="utf-8")
    (folder / "m.c").write_text(written.source + LOOP, encoding="utf-8")
    build = ["cc", "-O2", "-shared", "-fPIC", "m.c", "-lm", "-o", "m.so"]
    subprocess.run(build, cwd=folder, check=True)
    library = ctypes.CDLL(str(folder / "m.so"))

    def run(rows: np.ndarray) -> np.ndarray:
        rows, outputs = np.ascontiguousarray(rows), np.empty((len(rows), len(model.outputs)))
        library.run(rows.ctypes, ctypes.c_long(len(rows)), outputs.ctypes)
        return outputs

    return run


def compare(name: str, model, folder: Path) -> None:
    scaled = np.random.default_rng(0).uniform(0, 0.5, (ROWS, len(model.inputs)))
    rows, flow = model.columns.scalers()[0].restored(scaled), RowFlow.of(model)
    if flow.late and flow.feeds_back:
        rows[TOLD:, flow.needed :] = np.nan
    double, single = (compiled(model, one, folder) for one in ("double", "single"))
    assert np.allclose(double(rows), streamed(model, rows), atol=1e-5)
    stream = model.stream()
    stream.predict(rows[:1000])

    def row_by_row() -> None:
        for one in rows[1000 : 1000 + SINGLE_ROWS]:
            stream.predict(one[None])

    ways = (lambda: double(rows), lambda: single(rows), row_by_row, lambda: model.predict(rows))
    seconds = fastest(*ways, rounds=4, clock=time.process_time)
    each = 1e6 * np.array(seconds) / [ROWS, ROWS, SINGLE_ROWS, ROWS]
    row(name, *each.tolist(), f"{each[2] / each[0]:,.0f}", each[3] / each[0])


def start_point(reservoir: dict):
    study = load_study({"reservoir": reservoir, "task": {"kind": "narma"}})
    return model_of(study, study.space.start(), draws=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of the made-up rows
    models = {file: load_model(file) for file in sys.argv[1:]} or {
        f"{kind}, {nodes} nodes": start_point({"kind": kind, "nodes": nodes})
        for kind, nodes in (("ddn", 16), ("ddn", 100), ("delay-node", 100))
    }
    print(f"{cpu_name()}. Microseconds for a step, and Python's time over that of C in double.")
    header("Model", "C, double", "C, single", "Python, by row", "Python, whole", "By row", "Whole")
    with tempfile.TemporaryDirectory() as temporary:
        for name, model in models.items():
            compare(name, model, Path(temporary))
