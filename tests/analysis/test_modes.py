"""Each mode's own page. Names that HTML or matplotlib could take for markup stay text."""

import html
import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.testing import assert_allclose
from support import NARMA, run, small, wave

import evorc
from evorc import analysis
from evorc.analysis import opening, rendering
from evorc.analysis.mode_panels import mode_panels, mode_tables
from evorc.analysis.panels import panels

ODD = [r"$\bad{$", "_under", "<b>&"]
DAYS = pd.date_range("2024-01-01", periods=140)


def done_with(folder, data, model=None, genes=None, **task):
    search = {
        "generations": 1,
        "population": 4,
        "repeats": 1,
        "finalists": 1,
        "finalist_repeats": 1,
    }
    task = {"kind": "series", "file": data} | task
    study = small({"kind": "esn", "nodes": 6}, task, genes=genes or {}, **search)
    return run(study | {"model": {"ensemble": 2} | (model or {})}, folder)


def drawn(done):
    """The axes of the figures that its page opens with, each of which must render."""
    found = {}
    for panel in mode_panels(done):
        figure = Figure()
        found[panel.name] = panel.plot(done, ax=figure.subplots())
        figure.draw_without_rendering()
    return found


def stamps(ax):
    pairs = zip(ax.get_xticks(), ax.get_xticklabels(), strict=True)
    return {place: pd.Timestamp(label.get_text()) for place, label in pairs}


@pytest.fixture(scope="module")
def sales():
    rng, week = np.random.default_rng(0), np.sin(np.arange(140) * 2 * np.pi / 7)
    return pd.concat(
        pd.DataFrame(
            {"shop": name, "day": DAYS, ODD[0]: 10**k * (9 + week + rng.normal(0, 0.2, 140))}
        )
        for k, name in enumerate(ODD)
    )


@pytest.fixture(scope="module")
def forecast(sales, tmp_path_factory):
    task = {"mode": "forecast", "horizon": 9, "target": ODD[0], "sequence": "shop", "season": 7}
    folder = tmp_path_factory.mktemp("forecast")
    return done_with(folder, sales, {"seasons": [7]}, {"ridge": 1.0}, **task)


def test_a_forecasts_page_has_nothing_of_hardware(forecast, tmp_path):
    analysis.write_report(forecast, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    shown = re.sub('src="[^"]*"', "", page[: page.index("<details")])
    assert re.findall("<h2>(.*?)<", shown)[:3] == ["Held-out result", "Forecast", "Search"]
    assert not re.search("dB|bits|drift |horizon|Not drawn|<b>|Terms|best candidate remem", shown)
    assert html.escape(ODD[2]) in shown
    assert "tested on the same held-out part" in shown
    memory = analysis.champion_capacity(forecast)
    assert 0.5 < memory.own_mc.sum() <= 6 < memory.mc.sum()


def test_a_forecast_is_drawn_on_its_dates_with_the_band_that_was_scored(forecast, sales):
    ax = analysis.plot_prediction(forecast, Figure().subplots(), series=ODD[1])
    true = sales[sales.shop == ODD[1]].set_index("day")[ODD[0]]
    history, _, came = ax.lines
    values = dict(np.vstack([history.get_xydata(), came.get_xydata()]))
    assert [values[place] for place in stamps(ax)] == pytest.approx(
        list(true[[*stamps(ax).values()]])
    )
    assert max(stamps(ax).values()) == DAYS[-1]
    table = analysis.predictions(forecast).dropna()
    inside = table.target.between(table.low, table.high).mean()
    assert inside == pytest.approx(forecast.test(1)["coverage"])
    with pytest.raises(evorc.InputError, match="Choose from"):
        analysis.plot_prediction(forecast, Figure().subplots(), series="none")


def test_captions_say_what_a_forecast_rests_on_and_if_its_draw_failed(forecast, rng, tmp_path):
    first, errors, *_ = (panel.caption for panel in mode_panels(forecast))
    assert "history alone" in first and "failed" not in first
    assert "of all 3 series" in errors
    data = pd.DataFrame({"price": rng.random(140), "y": wave(140)})
    task = {"mode": "forecast", "horizon": 3, "target": "y", "known": "price"}
    done = done_with(tmp_path, data, **task)
    done.stored_champion.held_out["scores"][0] = None
    assert re.search("known ahead.*This draw failed", next(mode_panels(done)).caption)


def test_errors_by_step_average_to_the_scores(forecast):
    means, result = (
        analysis.errors_by_step(forecast).groupby("model").mase.mean(),
        forecast.held_out,
    )
    assert means["champion"] == pytest.approx(result["scores"][0])
    naive = result["baselines"]["seasonal naive"]["mean"]
    assert means["the last 7 steps, repeated"] == pytest.approx(naive)


def test_a_prediction_stands_at_the_time_of_its_target_and_memory_leaves_taps_out(tmp_path, rng):
    data = pd.DataFrame({"day": DAYS, "y": rng.random(140)})
    genes = {"taps": 12, "tap_spacing": 1, "readout_taps": 12, "readout_spacing": 1}
    done = done_with(tmp_path, data, {"taps": True}, genes, ahead=[1, 3], washout=15)
    for ax in (drawn(done)[f"prediction-{k}"] for k in (1, 2)):
        true = data.set_index("day").y[[*stamps(ax).values()]]
        assert_allclose(ax.lines[0].get_ydata()[[*stamps(ax)]], true)
    memory = analysis.champion_capacity(done)
    assert memory.mc[:12].min() > 0.99
    assert 0.9 < memory.own_mc.sum() <= 6
    assert memory.own_mc[0] > 0.9 > memory.own_mc[11]
    assert "capacity-map" not in [panel.name for panel in panels(done, False)]


def test_a_simulation_shows_its_error_and_a_continuation_no_unscored_horizon(tmp_path, rng):
    u = rng.normal(size=300)
    data = pd.DataFrame({"u": u, "y": np.convolve(u, [1, 0.5, 0.2])[:300]})
    done = done_with(tmp_path / "a", data, mode="simulate", target="y", inputs="u", metric="rmse")
    errors = drawn(done)["errors-1"].lines[0].get_ydata()
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(done.held_out["scores"][0])
    task = {"mode": "generate", "metric": "nrmse", "horizon": 10}
    done = done_with(tmp_path / "b", wave(300), {"taps": True}, **task)
    assert drawn(done)["prediction-1"].get_legend_handles_labels()[1] == ["target", "prediction"]
    assert analysis.errors_by_step(done).step.tolist() == list(range(1, 11))


@pytest.mark.parametrize("labels", ["sequence", "step"])
def test_a_classifiers_mistakes_are_those_that_were_scored(tmp_path, rng, labels):
    kinds = np.arange(45).repeat(8) % 3
    data = pd.DataFrame({"x": kinds + rng.normal(0, 3, 360), "kind": np.array(ODD)[kinds]})
    data["id"] = [f"<{k // 8}>" for k in range(360)]
    task = {"sequence": "id"} if labels == "sequence" else {}
    done = done_with(
        tmp_path, data, mode="classify", target="kind", inputs="x", labels=labels, **task
    )
    found, figures = analysis.mistakes(done), drawn(done)
    counts = figures["prediction-1"].images[0].get_array()
    assert found.cases.sum() == counts.sum() - np.trace(counts) > 0
    assert found.cases.sum() / counts.sum() == pytest.approx(done.held_out["scores"][0])
    (table,) = mode_tables(done).values()
    assert_allclose(table["% of the class"], 100 * found.share)
    if task:
        own = data[data.id == found.example[0]]
        assert set(own.kind) == {found.target[0]}
        assert_allclose(figures["errors-1"].lines[0].get_ydata(), own.x)


def test_a_flawless_classifier_has_no_mistakes_to_show(tmp_path, rng):
    number = np.arange(20).repeat(8)
    data = pd.DataFrame({"id": number, "x": number % 2 + rng.normal(0, 0.01, 160), "c": number % 2})
    done = done_with(tmp_path, data, mode="classify", target="c", inputs="x", sequence="id")
    assert list(drawn(done)) == ["prediction-1"]
    assert [len(table) for table in mode_tables(done).values()] == [0]


def test_the_largest_misses_name_their_sequences(tmp_path, rng):
    data = pd.DataFrame({"id": np.arange(30).repeat(8), "y": rng.random(30).repeat(8)})
    data["x"] = data.y + rng.normal(0, 0.3, 240)
    done = done_with(tmp_path, data, {"pooling": True}, mode="regress", target="y", sequence="id")
    (table,) = mode_tables(done).values()
    assert_allclose(table.target, data.groupby("id").y.first()[table.sequence.astype(int)])
    assert (table.prediction - table.target).abs().is_monotonic_decreasing
    assert list(drawn(done)) == ["prediction-1", "errors-1"]


def test_the_opening_names_the_noise_and_the_baseline_that_won(tmp_path):
    reservoir = {"kind": "esn", "nodes": 6, "snr_db": 30, "drift": 0.02}
    study = small(reservoir, NARMA | {"train": 200}, generations=1, repeats=1)
    done = run(study, tmp_path)
    _, noise, _, baseline = opening.opening(done, done.status())
    assert "ratio of 30 dB in what is read and a drift of 2% after" in noise
    best = min(one["mean"] for one in done.held_out["baselines"].values())
    assert re.fullmatch(f"The best baseline, a .* regression.*, wins with {best:.4g}.", baseline)
    assert "newly generated data" in opening.glossary(done)[1]


def test_a_pages_images_hold_their_pixels(rng):
    pixels = rng.integers(0, 256, (5, 7, 4), np.uint8)
    assert_allclose(255 * imread(io.BytesIO(rendering._png(pixels))), pixels, atol=1e-3)


@pytest.mark.parametrize("beside", [False, True])
def test_a_quick_layout_clips_nothing(beside):
    figure = Figure((5.8, 3.4), layout="constrained")
    ax = figure.subplots()
    ax.plot([0, 1e4], [0, 123456], label="a long label " * 3)
    ax.set(xlabel="x", ylabel="two\nlines")
    analysis.style.legend(ax, beside=beside)
    rendering._lay_out(figure)
    box = ax.get_tightbbox()
    assert figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1)
