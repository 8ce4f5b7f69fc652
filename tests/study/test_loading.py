import pytest
from support import save_study, small

import evorc

NODE = {"reservoir": {"kind": "delay-node", "nodes": 12, "lines": 1}}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"search.populaton": 5},
            "search.populaton is not a setting. Did you mean search.population?",
        ),
        ({"serch.population": 5}, "Did you mean search?"),
        ({"search.population": "25"}, "search.population = '25' should be a valid integer"),
        ({"search.population": True}, "should be a valid integer"),
        ({"search.population": 3}, "at least 4 for cma"),
        ({"search.population": 10**6}, "less than or equal to 10000"),
        ({"reservoir.nodes": 10**6}, "reservoir.nodes = 1000000 should be less than"),
        ({"reservoir.kind": "dnn"}, "Did you mean ddn?"),
        ({"reservoir": 3}, "reservoir must be a table"),
        ({"seed": -1}, "seed = -1"),
        ({"task.order": 20}, "10 or 30"),
        ({"task.metric": "horizon"}, "does not suit this narma task"),
        ({"task.mode": "generate"}, "narma has no mode"),
        ({"task.train": 10**8, "task.washout": 10**8, "task.sequences": 100}, "would need about"),
        ({"search.genes.leak.range": [0.5, 0.5]}, "search.genes.leak.range = [0.5, 0.5] is empty"),
        ({"search.genes.leak.start": 0.01}, "start lies outside the range"),
        ({"search.genes.leak.range": [0.5, 2]}, "2 is not possible"),
        ({"search.genes.leak": [1, 1, 1]}, "shape (2,), not (3,)"),
        ({"search.genes.leak": "high"}, "not a finite number"),
        ({"search.genes.leek": 1}, "Did you mean leak?"),
        ({"search.genes.spread.range": [0, 1]}, "positive on a log scale"),
        ({"search.genes.activation": "tanh"}, "has no effect"),
        ({"search.space": "dn"}, "neither a file nor a bundled space"),
        ({"search.optimizer": "nsga2"}, "nsga2 needs objectives"),
        (
            {"search.optimizer": "nsga2", "search.objectives": ["nodes"]},
            "needs an evolved node count",
        ),
        ({"readout.kind": "polynomial", "readout.order": 10}, "Lower readout.order"),
        (NODE | {"reservoir.mask": [1.0, -1.0]}, "reservoir.mask has 2 rows"),
        (NODE | {"search.genes.mismatch.range": [-12, 5]}, "delay must be positive"),
        (NODE | {"search.genes.response_time": 0, "search.genes.mismatch": 1.5}, "fractional"),
        (
            NODE | {"search.genes.response_time": 0, "search.genes.mismatch.scale": "linear"},
            "must be whole",
        ),
    ],
)
def test_bad_settings_name_the_file_and_the_cause(tmp_path, overrides, message):
    file = save_study(tmp_path / "study.toml", small())
    with pytest.raises(evorc.InputError) as refusal:
        evorc.load_study(file, overrides)
    assert str(refusal.value).startswith(str(file))
    assert message in str(refusal.value)


def test_a_mismatch_that_shares_a_factor_warns():
    def warnings(alpha):
        return evorc.check(small(NODE["reservoir"], genes={"mismatch": alpha}))["warnings"]

    assert "shares the factor 4" in warnings(8)[0]
    assert not warnings(5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_studies_saved_on_windows_load(tmp_path, encoding):
    file = tmp_path / "study.toml"
    text = 'name = "café"\n[reservoir]\nkind = "esn"\n[task]\nkind = "narma"\n'
    file.write_text(text, encoding=encoding, newline="\r\n")
    assert evorc.load_study(file).name == "café"


def test_broken_toml_names_its_line(tmp_path):
    file = tmp_path / "study.toml"
    file.write_text('[task]\nfile = "C:\\Users\\data.csv"\n')
    with pytest.raises(evorc.InputError, match=r"line 2.*Windows path"):
        evorc.load_study(file)


def test_a_study_too_large_for_memory_gets_its_estimate(monkeypatch):
    monkeypatch.setattr("evorc.allowance.memory_limit", lambda: 4 << 30)
    with pytest.raises(evorc.InputError, match=r"about \d+\.\d GiB, and this machine has 4.0 GiB"):
        evorc.load_study(small({"kind": "ddn", "nodes": 10_000}))


def test_loading_leaves_the_callers_tables_alone():
    tables = small()
    assert evorc.load_study(tables, ["search.generations=9", "name=other"]).search.generations == 9
    assert tables == small()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" + ".".join("a" * 1500) + "]", "a.a.a.a is nested more than"),
        ("a = " + "[" * 5000 + "]" * 5000, "is nested more than"),
        ("\nseed = " + "9" * 5000, "line 2: a number has too many digits"),
        ("seed = 0x" + "f" * 5000, "seed has too many digits"),
    ],
    ids=["tables", "arrays", "decimal", "hexadecimal"],
)
def test_absurd_toml_is_refused(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(evorc.InputError, match=f"s.toml.*{message}"):
        evorc.load_study(tmp_path / "s.toml")


@pytest.mark.parametrize(
    "value", ["9" * 5000, *("[" * n + "1" + "]" * n for n in (40, 500, 5000))], ids=len
)
def test_absurd_params_and_overrides_are_refused(tmp_path, value):
    (tmp_path / "p.json").write_text(f'{{"leak": {value}}}')
    with pytest.raises(evorc.InputError, match=r"p\.json.*(nested|digits)"):
        evorc.evaluate(small(), tmp_path / "p.json")
    with pytest.raises(evorc.InputError, match=r"search\.genes\.leak.*(nested|digits)"):
        evorc.load_study(small(), [f"search.genes.leak={value}"])
