"""`evorc export --c`: its self-test, its check of single precision, and what it refuses."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from compiling import WARNINGS, compiler, ran
from support import NARMA, command, small, wave

import evorc
from evorc.data.columns import Columns
from evorc.errors import InputError
from evorc.exports.c.export import as_c
from evorc.exports.c.program import program, quiet, with_members
from evorc.exports.c.rounded import rounded_model
from evorc.exports.c.self_test import _rows, streamed
from evorc.exports.c.single import _scored, checked
from evorc.exports.model import model_of
from evorc.models.model import Model
from evorc.modes import MODES
from evorc.readouts.base import LinearReadout
from evorc.readouts.polynomial import PolynomialReadout
from evorc.readouts.trained import Trained
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.pooled import Pooled
from evorc.study.seeds import Draw, Purpose

DRAW = Draw(Purpose.EXPORT)


def trained(study):
    study = evorc.load_study(study)
    params, problem = study.space.start(), study.problem(DRAW)
    members = study.fit(params, DRAW, problem, study.model.ensemble).members
    return study.keepable(members, params, problem.data, 0.0, None), study


def recorded(model=None, **task):
    frames = [
        pd.DataFrame({"id": f"s{k}", "u": wave(61, k)[1:], "y": (1 + k) * wave(60, k + 10)})
        for k in range(10)
    ]
    frame = pd.concat(one.assign(kind="ab"[k % 2], size=k) for k, one in enumerate(frames))
    task = {"kind": "series", "file": frame, "sequence": "id", "target": "y", "washout": 8} | task
    return small(task=task) | {"model": model or {}}


STUDIES = {
    "noisy": small({"kind": "delay-node", "nodes": 12, "snr_db": 40}),
    "regimes": small({"kind": "switching", "nodes": 4}, {"kind": "system", "regimes": 2}),
    "scaled": recorded(mode="simulate", inputs="u", scale="sequence", log=True),
    "trend": recorded({"taps": True, "trend": True, "ensemble": 2}, mode="generate"),
    "ahead": recorded(ahead=[1, 3]),
    "future": recorded({"seasons": [5]}, mode="forecast", horizon=3, known="u"),
    "kinds": recorded({"pooling": True, "refit": True}, mode="classify", target="kind", inputs="y")
    | {"search": {"rank_by": "leave-one-out"}},
    "sizes": recorded(mode="regress", target="size", inputs="y"),
}


@pytest.mark.filterwarnings("ignore")
def test_trained_models_pass_their_self_tests(tmp_path):
    main, calls = "#include <stdio.h>\n", ""
    for name, study in STUDIES.items():
        model, study = trained(study)
        for precision in ("double", "single"):
            own = f"NANO_{name}_{precision}"  # with NAN in it
            as_c(model, study, tmp_path / own, precision).write()
            main += f'#define {own.upper()}_NO_MAIN\n#include "{own}.c"\n#include "{own}_test.c"\n'
            calls += f'{{ {own}_state s; if ({own}_self_test(&s)) puts("{own}"); }}\n'
    (tmp_path / "all.c").write_text(f"{main}int main(void) {{\n{calls}return 0; }}\n")
    ran(compiler("gcc", "clang"), "-std=c99", *WARNINGS, "all.c", "-lm", "-o", "all", cwd=tmp_path)
    assert ran(tmp_path / "all") == ""
    header = (tmp_path / "NANO_noisy_double.h").read_text()
    assert "noise and rounding to bits are left out" in header


def test_the_command_writes_a_self_test_that_notices_a_fault(finished, tmp_path):
    said = command("export", finished.path, "--c", tmp_path / "fp", "--precision", "single")
    assert re.search(r"nrmse: [\d.]+ in double precision, [\d.]+ in single", said)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["fp.c", "fp.h", "fp_test.c"]
    build = [compiler("gcc", "clang"), *WARNINGS, "fp.c", "fp_test.c", "-lm", "-o", "test"]
    ran(*build, cwd=tmp_path)
    assert "passed" in ran(tmp_path / "test")
    ran(*build, "-ffast-math", cwd=tmp_path, status=1)
    source = tmp_path / "fp.c"
    source.write_text(source.read_text().replace("tanhf(z)", "tanhf(1.01f * z)"))
    ran(*build, cwd=tmp_path)
    assert "FAILED" in ran(tmp_path / "test", status=1)


def test_the_self_test_avoids_rows_at_rest_and_outlasts_the_delays():
    y = np.abs(wave(3000)) * (np.arange(3000) % 600 >= 350)
    task = {"kind": "series", "file": pd.DataFrame({"y": y}), "washout": 20}
    model, study = trained(small(task=task))
    network = model.reservoir.replace(input_delays=100)
    rows = _rows(with_members(model, [Trained(network, model.readout)]), study.problem(DRAW).data)
    assert len(rows) > 150
    assert np.count_nonzero(np.diff(rows[:150, 0])) == 149


def test_double_precision_does_not_compile_with_floats_for_doubles(tmp_path):
    as_c(*trained(small()), tmp_path / "m").write()
    build = [compiler("gcc"), "-fsyntax-only", tmp_path / "m.c"]
    ran(*build)
    ran(*build, "-fsingle-precision-constant", status=1)


def test_the_check_rounds_as_c_does(tmp_path):
    """Two linear neurons that nearly cancel, so that the outputs are mostly rounding."""
    network = DelayNetwork(
        weights=[[0.5, 0.1], [0.1, 0.5]], input_weights=[[1], [1 + 1e-7]], activation="linear"
    )
    readout = LinearReadout(weights=np.array([[1e7], [-1e7]]), bias=np.zeros(1))
    model = with_members(trained(small())[0], [Trained(network, readout)])
    written = program(model, "m", "single")
    (tmp_path / "m.h").write_text(written.header)
    main = """#include <stdio.h>
    int main(void) { m_state s; m_reset(&s); for (int t = 0; t < 50; t++) {
        float value = t / 64.f; m_step(&s, &value, &value); printf("%.17g ", value); } }"""
    (tmp_path / "m.c").write_text(written.source + main)
    ran(compiler("gcc", "clang"), "-ffp-contract=off", "m.c", "-lm", "-o", "m", cwd=tmp_path)
    in_c, rows = np.array(ran(tmp_path / "m").split(), float), np.arange(50)[:, None] / 64
    assert np.array_equal(in_c, streamed(rounded_model(model, np.float32), rows)[:, 0])
    assert np.abs(in_c - streamed(model, rows)[:, 0]).max() > 0.1


def test_means_in_single_precision_still_move_after_millions_of_steps(tmp_path):
    """A neuron at 101 for a million steps and at 99 for two million has a mean below 100."""
    neuron = DelayNetwork(weights=[[0]], input_weights=[[1]], bias=100, activation="linear")
    pool, won = Pooled(inner=neuron, thresholds=0), 7
    members = {
        "vote": Trained(neuron, LinearReadout(weights=np.eye(1, 2), bias=np.array([0, 100]))),
        "pool": Trained(pool, LinearReadout(weights=np.eye(9, 2, -won), bias=np.array([0, 10]))),
    }
    for name, member in members.items():
        model = Model([member], MODES["classify"], Columns(["u"], ["high", "low"]))
        written = program(model, name, "single")
        (tmp_path / f"{name}.h").write_text(written.header)
        (tmp_path / f"{name}.c").write_text(written.source)
    (tmp_path / "m.c").write_text("""#include <stdio.h>
    #include "vote.c"
    #include "pool.c"
    int main(void) { static vote_state v; static pool_state p; float u = 1, y[2];
        for (long t = 0; t < 3000000; u = ++t < 1000000 ? 1 : -1)
            vote_step(&v, &u, y), pool_step(&p, &u, y);
        printf("%d %d %.9g ", vote_label(&v), pool_label(&p), y[0]);
        p.steps = 2147483647L;
        printf("%d", pool_step(&p, &u, y) == POOL_BAD_INPUT); }""")
    ran(compiler("gcc", "clang"), "-O1", "m.c", "-lm", "-o", "m", cwd=tmp_path)
    said = [float(word) for word in ran(tmp_path / "m").split()]
    assert said == pytest.approx([1, 1, np.sqrt(299 / 3), 1], rel=1e-6)


@pytest.mark.parametrize("kind", ["ridge", "polynomial"])
def test_a_readout_that_lives_on_the_last_digits_is_trained_again(kind):
    """Each neuron gets a twin, and the readout huge weights on their difference, which is 0."""
    model, study = trained(small() | {"readout": {"kind": kind}})
    (network, readout), twice = model.members[0], np.eye(2)
    pair = DelayNetwork(
        **{name: np.kron(twice, getattr(network, name)) for name in ("weights", "delays")},
        **{
            name: np.tile(getattr(network, name).T, 2).T
            for name in ("input_weights", "input_delays")
        },
        **{name: np.tile(getattr(network, name), 2) for name in ("bias", "leak")},
    )
    linear = getattr(readout, "linear", readout)
    weights = np.vstack([linear.weights + 1e7, np.full_like(linear.weights, -1e7)])
    fragile = LinearReadout(weights=weights, bias=linear.bias)
    if kind == "polynomial":
        twins = np.where(readout.terms < 0, -1, readout.terms + network.nodes)
        fragile = type(readout)(terms=np.vstack([readout.terms, twins]), linear=fragile)
    data = study.problem(DRAW).data
    check = checked(with_members(model, [Trained(pair, fragile)]), data, study.metric)
    assert check.double == pytest.approx(model.score(data, study.metric).mean(), rel=1e-3)
    assert check.as_trained > 2 * check.double
    assert check.single < 1.02 * check.double
    assert check.model.score(data, study.metric).mean() == pytest.approx(check.single, rel=0.01)


@pytest.mark.filterwarnings("error:The model is clearly worse")
@pytest.mark.parametrize(
    ("offset", "outcome"), [(6e5, "clearly worse in single"), (1e9, "needs double precision")]
)
def test_an_offset_that_takes_a_floats_digits_is_noticed(offset, outcome):
    task = {"kind": "series", "file": pd.DataFrame({"y": offset + wave(600)}), "washout": 40}
    model, study = trained(small(task=task))
    with pytest.raises((InputError, UserWarning), match=outcome):
        as_c(model, study, Path("m"), "single")
    assert as_c(model, study, Path("m")).texts


@pytest.mark.parametrize("metric", ["correlation", "nrmse"])
def test_a_ruined_output_is_noticed_where_the_score_hides_it(metric):
    noise = np.random.default_rng(0).normal(size=600)
    frame = pd.DataFrame({"u": wave(600), "fine": 1e6 + wave(600), "noise": noise})
    task = {"kind": "series", "file": frame, "inputs": "u", "target": ["fine", "noise"]}
    model, study = trained(small(task=task | {"metric": metric, "washout": 40}))
    check = checked(model, study.problem(DRAW).data, study.metric)
    assert check.loss < 1.1
    with pytest.raises(InputError, match="The RMS error of 'fine' is"):
        as_c(model, study, Path("m"), "single")


def test_a_classifier_is_not_excused_by_the_sequences_that_it_was_trained_on():
    """With floats' whole numbers for inputs it gets a quarter of new sequences wrong, not 1%."""
    rng = np.random.default_rng(0)

    def sequence(k):
        y = np.sin(np.arange(40) * (0.5 + 0.04 * (k % 2)) + rng.uniform(0, 6))
        return pd.DataFrame({"id": k, "kind": "ab"[k % 2], "y": 1e7 + y + rng.normal(0, 0.1, 40)})

    task = {"kind": "series", "file": pd.concat(map(sequence, range(30))), "sequence": "id"}
    task |= {"mode": "classify", "target": "kind", "inputs": "y", "washout": 0}
    settings = small({"kind": "ddn", "nodes": 40}, task)
    study = evorc.load_study(settings | {"model": {"pooling": True, "refit": True}})
    with pytest.raises(InputError, match=r"0 in double precision, 0 in single\. The RMS error"):
        as_c(model_of(study, study.space.start(), 1), study, Path("m"), "single")


def test_a_model_that_overflows_only_in_single_precision_fails():
    model, study = trained(recorded())
    network = DelayNetwork(weights=[[0]], input_weights=[[0]], bias=1e30, activation="linear")
    twins = PolynomialReadout(
        terms=np.zeros((2, 2), int),
        linear=LinearReadout(weights=np.array([[1.0], [-1.0]]), bias=np.zeros(1)),
    )
    fragile = with_members(model, [Trained(network, twins)])
    score, _ = _scored(rounded_model(fragile, np.float32), study.problem(DRAW).data, study.metric)
    assert np.isnan(score)


def test_a_users_own_parts_are_refused_by_name():
    class Homemade(DelayNetwork):
        pass

    class Handwired(LinearReadout):
        pass

    model, study = trained(small(task=NARMA) | {"model": {"taps": True}})
    reservoir, readout = model.members[0]
    for name, member in {
        "Homemade": Trained(reservoir.rewrapped(Homemade(**reservoir.inner.arguments())), readout),
        "Handwired": Trained(reservoir, Handwired(**readout.arguments())),
    }.items():
        with pytest.raises(InputError, match=f"{name} cannot be written as C"):
            as_c(with_members(model, [member]), study, Path("m"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *((["--c", name], "cannot name C code") for name in ("2a", "a-b", "a.c", "_a", "é", "")),
        (["--c", "double"], "a keyword"),
        (["--c", "Math"], "a standard header"),
        (["--c", "taken"], "taken_test.c already exists"),
        (["--c", "a", "--precision", "half"], "is unknown"),
        (["--precision", "single"], "Give --c NAME too"),
    ],
)
def test_a_refusal_leaves_nothing(finished, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    Path("taken_test.c").touch()
    with pytest.raises(InputError, match=message):
        command("export", finished.path, "--params", "p.json", *options)
    assert [file.name for file in tmp_path.iterdir()] == ["taken_test.c"]


def test_neurons_without_weight_are_left_out():
    model, _ = trained(STUDIES["future"] | {"search": {"genes": {"ridge": 1e6}}})
    rows = np.c_[wave(40), wave(40, 1)]
    assert model.reservoir.inner.nodes > 1
    assert "1 neurons and 0 connections" in program(model, "m", "double").source
    assert np.allclose(streamed(quiet(model), rows), streamed(model, rows), rtol=1e-12)
