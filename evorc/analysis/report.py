"""One self-contained HTML page about a run, or about many."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from evorc.analysis.comparison.entries import Names, Runs, opened
from evorc.analysis.comparison.frames import Comparison
from evorc.analysis.comparison.logs import LogReader
from evorc.analysis.comparison.naming import with_names
from evorc.analysis.comparison.page import write_comparison, write_tables
from evorc.analysis.rendering import FigureFiles, still_page
from evorc.analysis.run_page import PageOptions, write_run_page
from evorc.campaigns.results import Campaign
from evorc.errors import InputError, either
from evorc.exports.kept_pages import refuse_foreign
from evorc.search.run import Run, load_run
from evorc.watching import changes

FORMATS = ("png", "pdf", "svg")
#: None for one run's own page.
_Compare = Callable[[Runs], Comparison] | None


def write_report(
    runs: Runs,
    out: str | Path,
    *,
    figures: str | Path | None = None,
    figure_format: str = "png",
    tables: str | Path | None = None,
    members: bool = False,
    watch: bool = False,
    all_pairs: bool = False,
    allow_code: bool = False,
    hardware: bool = False,
    names: Names | None = None,
) -> None:
    """Write the page to `out`, and with `figures` each figure to that folder too.

    A campaign or several runs are compared. Then `tables` is a folder for CSV and LaTeX,
    `members` adds each run's own page, in a folder beside `out`, and `all_pairs` tests every pair
    of groups. `names` renames groups, as {"kind=ddn": "DDN"}. With `watch` it returns only once the
    search has ended, and until then keeps a page of the log up to date.

    `hardware` adds the scores on worse hardware to the page of a study that has no imperfections.
    If a run names its own code, its page shows what was logged, unless `allow_code` lets that code
    be imported and run.

    It only reads the runs. A run's page is kept in the user's cache, until anything in it changes.
    """
    runs, names = with_names(runs, names)
    sources, out = opened(runs), Path(out)
    if figure_format not in FORMATS:
        raise InputError(f'"{figure_format}" is no figure format. Choose {", ".join(FORMATS)}.')
    refuse_foreign(out)
    files = FigureFiles(Path(figures) if figures else None, figure_format)
    run = sources[0] if len(sources) == 1 and not names else None
    compare = (
        None if isinstance(run, Run) else partial(Comparison, all_pairs=all_pairs, names=names)
    )
    if tables and isinstance(run, Run):
        remedy = either(f"`evorc export {run.path} --csv {tables}`", "run.candidates and the like")
        raise InputError(
            f"{run.path} is one run, and these tables compare several. For its own, use {remedy}."
        )
    logs = LogReader()
    if watch:
        paths = [source.path for source in sources]
        _write_while_live(paths, out, compare, logs)
        sources = opened(paths)
    options = PageOptions(allow_code, hardware)
    _write(sources, out, files, options, compare, logs, Path(tables) if tables else None, members)


def _write_while_live(paths: list[Path], out: Path, compare: _Compare, logs: LogReader) -> None:
    try:
        for more_to_come in changes(paths):
            if more_to_come:
                files = FigureFiles(None, "png")
                _write(opened(paths), out, files, PageOptions(), compare, logs, live=True)
    except BaseException:
        with suppress(OSError):
            still_page(out)
        raise


def _write(
    sources: list[Run | Campaign],
    out: Path,
    files: FigureFiles,
    options: PageOptions,
    compare: _Compare,
    logs: LogReader,
    tables: Path | None = None,
    members: bool = False,
    live: bool = False,
) -> None:
    # Once it has freed so large a block, glibc reuses smaller ones, and does not map each anew.
    np.empty(30 << 20, np.uint8)
    with threadpool_limits(1), np.errstate(all="ignore"):
        if compare is None:
            assert isinstance(sources[0], Run)
            write_run_page(sources[0], out, files, options, live)
            return
        comparison = compare(sources)
        if tables:
            write_tables(comparison, tables)
        # Scripts count on each loose run's figures.
        members = members or bool(files.folder and all(isinstance(one, Run) for one in sources))
        links = _write_members(comparison, out, files, options) if members else {}
        title = ", ".join(dict.fromkeys(source.name for source in sources))
        write_comparison(comparison, title, out, files, links, live, logs)


def _write_members(
    comparison: Comparison, out: Path, files: FigureFiles, options: PageOptions
) -> dict[str, str]:
    paths = [entry.run.path for entry in comparison.entries]
    links = {str(path): f"{out.stem}-runs/run{k}.html" for k, path in enumerate(paths, start=1)}
    for link in links.values():
        refuse_foreign(out.parent / link)
    for path, link in links.items():
        page = out.parent / link
        # Opened anew, so that its tables are freed before the next run's are read.
        write_run_page(load_run(path), page, files._replace(prefix=f"{page.stem}-"), options)
    return links
