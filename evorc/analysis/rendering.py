"""Figures and pages as files."""

import base64
import io
import json
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine

from evorc.analysis.caching import FAULTS
from evorc.files import replacing, write_text
from evorc.spaces.space import flat
from evorc.wording import Format, as_column, same_digits

_LIVE_LINES = re.compile(r'^(<meta http-equiv="refresh"|<p class="live">).*\n', re.MULTILINE)
_TRUETYPE = 42  # publishers refuse matplotlib's default, Type 3
_WIDTH, _PAGE_DPI = 5.8, 130


class Panel(NamedTuple):
    section: str
    name: str  # of its file
    caption: str
    plot: Callable[..., Axes]  # takes `ax`
    height: float = 3.4
    pair: str = ""  # neighbours that have the same one share their scales


class FigureFiles(NamedTuple):
    """Where figures go besides the page, if anywhere."""

    folder: Path | None
    format: str
    prefix: str = ""

    def save(self, name: str, content: bytes) -> None:
        if self.folder:
            with replacing(self.folder / f"{self.prefix}{name}") as file:
                file.write_bytes(content)


def write_page(out: Path, template: str, live: bool, **content: Any) -> None:
    write_text(out, page_text(template, live, **content))


def page_text(template: str, live: bool, **content: Any) -> str:
    """A `live` page has the browser load it again and again."""
    templates = Environment(
        loader=PackageLoader("evorc.analysis", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    templates.filters |= {"shown": _shown, "exactly": partial(_shown, number=str)}
    templates.filters |= {"rows": _rows, "word_columns": _word_columns}
    return templates.get_template(template).render(content, live=live)


def still_page(out: Path) -> None:
    """For a live page that nobody will write again."""
    write_text(out, _LIVE_LINES.sub("", out.read_text("utf-8")))


def render_figures(
    panels: Iterable[Panel], files: FigureFiles, width: float = _WIDTH
) -> Iterator[dict[str, Any]]:
    """Neighbours of one `pair` get the same scales."""
    canvases: dict[float, FigureCanvasAgg] = {}  # each remembers the sizes of the texts it has met
    for _, group in groupby(panels, lambda panel: panel.pair or panel.name):
        drawn = [(panel, _drawn(panel, width)) for panel in group]
        if len(drawn) > 1:
            _share_scales([figure.axes[0] for _, figure in drawn if isinstance(figure, Figure)])
        yield from (_saved(panel, figure, files, canvases) for panel, figure in drawn)


def _drawn(panel: Panel, width: float) -> Figure | Exception:
    figure = Figure(figsize=(width, panel.height), dpi=_PAGE_DPI, layout="constrained")
    try:
        panel.plot(ax=figure.subplots())
    except FAULTS as error:  # one bad draw must not cost the page
        return error
    return figure


def _share_scales(axes: list[Axes]) -> None:
    images = [image for ax in axes for image in ax.images]
    if images:
        colours = np.array([image.get_clim() for image in images])
        for image in images:
            image.set_clim(colours.min(), colours.max())
    elif axes:
        x, y = np.array([(ax.get_xlim(), ax.get_ylim()) for ax in axes]).transpose(1, 0, 2)
        for ax in axes:
            ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))


def _saved(
    panel: Panel,
    figure: Figure | Exception,
    files: FigureFiles,
    canvases: dict[float, FigureCanvasAgg],
) -> dict[str, Any]:
    shown: dict[str, Any] = panel._asdict() | {"image": None, "files": {}}
    if isinstance(figure, Exception):
        return shown | {"caption": f"{panel.caption} Not drawn: {figure}"}
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": _TRUETYPE}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        canvas = canvases.setdefault(panel.height, FigureCanvasAgg(figure))
        canvas.figure = figure
        figure.set_canvas(canvas)
        _lay_out(figure)
        canvas.draw()
        image = _png(np.asarray(canvas.buffer_rgba()))
        if files.folder:
            figure.savefig(file := io.BytesIO(), format=files.format, dpi=200)
            files.save(name := f"{panel.name}.{files.format}", file.getvalue())
            shown["files"] = {name: base64.b64encode(file.getvalue()).decode()}
    return shown | {"image": base64.b64encode(image).decode()}


def _lay_out(figure: Figure) -> None:
    """Once, for the page and any file. A lone plot needs only one pass of the usual two."""
    ax, *others = figure.axes
    for spine in (spine for own in figure.axes for spine in own.spines.values()):
        spine.set_in_layout(False)  # it lies on the axes' box, but takes long to measure
    is_lone = not others and ax.get_aspect() == "auto"
    engine = TightLayoutEngine(pad=0.5) if is_lone else ConstrainedLayoutEngine()
    figure.set_layout_engine(engine)
    engine.execute(figure)
    figure.set_layout_engine("none")


def _png(pixels: np.ndarray) -> bytes:
    """Of (rows, columns, RGBA). Pillow takes three times as long, to choose each row's filter."""
    rows = np.pad(pixels.reshape(len(pixels), -1), ((0, 0), (1, 0)))
    head = struct.pack(">2I5B", pixels.shape[1], len(pixels), 8, 6, 0, 0, 0)
    chunks = (b"IHDR" + head, b"IDAT" + zlib.compress(rows.tobytes(), 2), b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(one) - 4) + one + struct.pack(">I", zlib.crc32(one)) for one in chunks
    )


def _rows(table: pd.DataFrame) -> Iterator[tuple[str, ...]]:
    """As text. A column of measurements has one number of digits."""
    columns = (as_column(map(_unless_float, cells.tolist())) for _, cells in table.items())
    return zip(*columns, strict=True)


def _unless_float(value: Any) -> float | str:
    return value if isinstance(value, float) else _shown(value)


def _word_columns(table: pd.DataFrame) -> list[int]:
    return [k for k, kind in enumerate(table.dtypes) if kind.kind not in "fiu"]


def _shown(value: Any, number: Format | None = None) -> str:
    """A value that has a unit of its own. The numbers of an array share their digits."""
    if isinstance(value, list):
        items = flat(value)
        if len(items) == 1 and not number:
            return _shown(items[0])
        if len(items) > 1 and all(item == items[0] for item in items):
            return f"{_shown(items[0], number)} (all {len(items)})"
        number = number or same_digits(item for item in items if isinstance(item, float))
        return f"[{', '.join(_shown(one, number) for one in value)}]"
    if isinstance(value, bool):
        return json.dumps(value)
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return "–"
    if isinstance(value, float) and number:
        return number(value)
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value)
