"""Exported C gives what Python gives."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from compiling import WARNINGS, compiler, ran
from numpy.testing import assert_allclose, assert_array_equal
from random_models import STEPS, random_model, random_rows

from evorc.exports.c.program import program, quiet
from evorc.exports.c.rounded import rounded_model
from evorc.exports.c.self_test import streamed, with_scale
from evorc.modes import MODES

SANITISED = ["-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
EACH_MODE = 6

#: For each row: the outputs and the status. A row that is refused comes before each.
DRIVER = """
#include "@.c"
static void @_run(FILE *from, FILE *to)
{
    double values[2 * @@_INPUTS];
    @_real in[2 * @@_INPUTS], out[@@_OUTPUTS];
    @_state s;
    memset(&s, 255, sizeof s);
    @_reset(&s);
    for (int row = -1; row < STEPS; row++) {
        const size_t count = row < 0 ? 2 * @@_INPUTS : @@_INPUTS;
        if (fread(values, sizeof *values, count, from) != count) abort();
        for (int i = 0; i < 2 * @@_INPUTS; i++) in[i] = (@_real)values[i];
        if (row < 0) { SET_SCALE continue; }
        const @_real sound = in[row % @@_INPUTS];
        in[row % @@_INPUTS] = (@_real)INFINITY;
        if (@_step(&s, in, out) != @@_BAD_INPUT || !isnan(out[0])) abort();
        in[row % @@_INPUTS] = sound;
        LOOK_AHEAD
        const int status = @_step(&s, in, out);
        for (int m = 0; m < @@_OUTPUTS; m++) fprintf(to, "%.17g ", (double)out[m]);
        fprintf(to, "%d ", status);
        CLASSES
    }
    fprintf(to, "\\n");
    for (const char *byte = @_output_names[0]; *byte; byte++) fprintf(to, "%02x", *byte & 255);
    fprintf(to, "\\n");
}
"""
CLASSES = """@_probabilities(&s, out);
        fprintf(to, "%d %.17g ", @_label(&s), (double)out[0]);"""
#: The next true row takes a whole forecast back, with its known inputs.
LOOK_AHEAD = """if (row % 3 == 1 && !isnan(in[@@_INPUTS - 1])) {
            @_real future[@@_INPUTS];
            for (int i = 0; i < @@_INPUTS; i++) future[i] = i < KNOWN ? in[i] + 1 : (@_real)NAN;
            for (int k = 0; k <= @@_HORIZON; k++)
                if (@_step(&s, future, out) != (k < @@_HORIZON ? 0 : @@_BAD_INPUT)) abort();
        }"""


def python_outputs(case, real=None):
    model = quiet(case.model)
    model = with_scale(model, case.scale) if model.columns.follows else model
    return streamed(rounded_model(model, real) if real else model, case.rows)


@pytest.fixture(scope="module")
def cases():
    found = []
    for number, mode in enumerate(list(MODES) * EACH_MODE):
        rng = np.random.default_rng(number)
        model = random_model(mode, rng)
        scale = 1.1 * np.array([model.columns.input_offset, model.columns.input_scale])
        case = SimpleNamespace(name=f"{mode}{number}", model=model, scale=scale)
        case.rows, case.single = random_rows(model, rng), number // len(MODES) % 3 == 2
        if case.single:
            case.rows = case.rows.astype(np.float32).astype(float)
        case.expected = python_outputs(case)
        found.append(case)
    predictors = [case.model for case in found if case.model.mode == "predict"]
    assert any(one.switches for one in predictors)
    assert any(one.columns.generates for one in predictors)
    return found


@pytest.fixture(scope="module")
def folder(cases, tmp_path_factory):
    """All the models in one program, which a compiler gets through much faster than many."""
    folder, values = tmp_path_factory.mktemp("c"), []
    main = f"#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n#define STEPS {STEPS}\n"
    for case in cases:
        model = case.model
        written = program(model, case.name, "single" if case.single else "double")
        (folder / f"{case.name}.h").write_text(written.header, encoding="utf-8")
        (folder / f"{case.name}.c").write_text(written.source, encoding="utf-8")
        scaling = f"@_set_scale(&s, in, in + {len(model.inputs)});" * bool(model.columns.follows)
        driver = DRIVER.replace("CLASSES", CLASSES * model.mode.classifies)
        ahead = LOOK_AHEAD.replace("KNOWN", str(model.columns.known)) * model.mode.windowed
        driver = driver.replace("SET_SCALE", scaling).replace("LOOK_AHEAD", ahead)
        main += driver.replace("@@", case.name.upper()).replace("@", case.name)
        values += [np.resize(case.scale, 2 * case.rows.shape[1]), case.rows.ravel()]
    calls = "".join(f"{case.name}_run(from, stdout);\n" for case in cases)
    main += f'int main(void) {{ FILE *from = fopen("rows", "rb");\n{calls}return fclose(from); }}\n'
    (folder / "main.c").write_text(main)
    np.concatenate(values).tofile(folder / "rows")
    return folder


@pytest.mark.parametrize("build", ["optimised", "sanitised"])
def test_random_models_give_pythons_outputs(cases, folder, build):
    # Unlike clang, gcc always comes with its sanitisers' libraries.
    options = ["-O2"] if build == "optimised" else SANITISED
    name = compiler("clang", "gcc") if build == "optimised" else compiler("gcc", "clang")
    ran(name, *options, "-std=c99", *WARNINGS, "main.c", "-lm", "-o", "main", cwd=folder)
    # Nothing is allocated, and the search for leaks fails in many containers.
    lines = ran(folder / "main", cwd=folder, env={"ASAN_OPTIONS": "detect_leaks=0"}).splitlines()
    for case, numbers, text in zip(cases, lines[::2], lines[1::2], strict=True):
        model, table = case.model, np.array(numbers.split(), float).reshape(STEPS, -1)
        tolerance = 2e-5 if case.single else 1e-11
        outputs, status, classes = np.hsplit(table, [len(model.outputs), len(model.outputs) + 1])
        assert_allclose(outputs, case.expected, tolerance, tolerance, err_msg=case.name)
        assert not status.any()
        assert bytes.fromhex(text).decode() == model.outputs[0]
        if model.mode.classifies:
            labels = np.array(model.outputs)[case.expected.argmax(axis=1)]
            if model.mode.whole_sequences:
                labels = [model.label(case.expected[: t + 1]) for t in range(STEPS)]
            assert_array_equal(np.array(model.outputs)[classes[:, 0].astype(int)], labels)
            with warnings.catch_warnings(action="ignore"):
                first = quiet(model).predict_proba(case.rows)[:, 0]
            assert_allclose(classes[-len(first) :, 1], first, atol=10 * tolerance)


@pytest.mark.parametrize("name", ["g++", "clang++"])
def test_it_is_also_c_plus_plus(folder, name):
    ran(compiler(name), "-x", "c++", "-std=c++11", "-fsyntax-only", *WARNINGS, folder / "main.c")


def test_the_rounding_copy_is_the_same_model(cases):
    for case in cases:
        real, tolerance = (np.float32, 2e-5) if case.single else (np.float64, 1e-11)
        outputs = python_outputs(case, real)
        assert_allclose(outputs, case.expected, tolerance, tolerance, err_msg=case.name)
        assert not case.single or np.abs(outputs - case.expected).max() > 1e-9
