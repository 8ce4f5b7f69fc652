"""Which figures a run's report has."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes

from evorc.analysis import (
    ablations,
    anatomy,
    curves,
    free_run,
    genes,
    memory,
    profiles,
    progress,
    refinement,
    terms,
)
from evorc.analysis.caching import FAULTS
from evorc.analysis.mode_panels import mode_panels
from evorc.analysis.rendering import Panel
from evorc.analysis.robustness import plot_robustness
from evorc.analysis.settings import has_taps
from evorc.families.force import AlternateForce, Force
from evorc.families.networks import AdaptiveNetwork, DistanceNetwork
from evorc.families.nodes import SingleNode
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.node import DelayNode
from evorc.runs.headline import is_linear
from evorc.search.run import Run


class _Anatomy(NamedTuple):
    kinds: type | tuple[type, ...]  # families, and reservoirs that a user's family may build
    name: str
    title: str
    plot: Callable[..., Axes]
    genes: tuple[str, ...] = ()  # that shape it, if only a few do


_LAYOUT = ("mixture", "mean", "spread", "correlation", "input_position", "size")
#: What is drawn for the champion and, if it was evolved, for the first generation.
_ANATOMY = [
    _Anatomy(DistanceNetwork, "neurons", "Neuron positions", anatomy.plot_neurons, _LAYOUT),
    _Anatomy(
        (DistanceNetwork, DelayNetwork),
        "delays",
        "Delays",
        anatomy.plot_delays,
        (*_LAYOUT, "delay_scale"),
    ),
    _Anatomy(DistanceNetwork, "projections", "Projection strengths", anatomy.plot_projections),
    _Anatomy(
        AdaptiveNetwork,
        "adaptation",
        "What plasticity changed",
        anatomy.plot_adaptation,
    ),
    _Anatomy(
        (SingleNode, DelayNode),
        "mask",
        "Input mask",
        anatomy.plot_mask,
        ("mask", "mask_kind", "mask_scale"),
    ),
    _Anatomy(
        (SingleNode, DelayNode),
        "delay-lines",
        "Delay lines",
        anatomy.plot_delay_lines,
        ("feedback", "mismatch", "size"),
    ),
    _Anatomy(
        (Force, AlternateForce),
        "eigenvalues",
        "Eigenvalues after training",
        anatomy.plot_eigenvalues,
    ),
]
_NEED_DELAYS = ("neurons", "delays")
_RETRAINED = "Scores are held out, with the readout trained anew."
_ABLATIONS = [
    ("without-delays", "The same weights with every delay removed.", ablations.plot_without_delays),
    (
        "scaled-distances",
        "The same weights with distances scaled.",
        ablations.plot_scaled_distances,
    ),
    ("distant-input", "The same weights with the input moved away.", ablations.plot_distant_input),
]


def panels(run: Run, simulate: bool, hardware: bool = False) -> Iterator[Panel]:
    """Those that the log gives, and with `simulate` those that need the champion built."""
    of_champion = _of_champion(run, hardware) if simulate else ()
    for panel in (*_of_log(run), *of_champion, *_of_refinement(run, simulate)):
        yield panel._replace(plot=partial(panel.plot, run))


def _of_refinement(run: Run, simulate: bool) -> Iterator[Panel]:
    if not (refined := run.stored_champion and run.stored_champion.refined):
        return
    caption = "Validation scores during refinement, beside the evolved model that would else be "
    caption += "exported. Figures that do not name the refined model are of the evolved champion."
    yield Panel("Refinement", "refinement", caption, refinement.plot_refinement)
    if simulate and refined.members:
        caption = "What the best refined network remembers, beside 3 draws of the champion."
        yield Panel("Refinement", "refined-capacity", caption, refinement.plot_refined_capacity)
    if simulate and refined.members and not run.study.unexpandable:
        caption = "The error by degree, and then the champion's largest terms. Where a mark is "
        caption += "missing, that part is too small to measure."
        yield Panel("Refinement", "refined-budget", caption, refinement.plot_refined_budget, 4.0)


def _of_log(run: Run) -> Iterator[Panel]:
    log = run.generations
    if log.best.notna().any():
        yield from _of_scores(run)
    if log.failed.any():
        yield Panel("Search", "failures", "Candidates without a score.", progress.plot_failures)


def _of_scores(run: Run) -> Iterator[Panel]:
    log = run.generations
    caption = "Scores in each generation. The best one is partly luck."
    caption += curves.caption_of(run)
    yield Panel("Search", "fitness", caption, progress.plot_fitness)
    if log.step_size.count() > 1:
        caption = "A step size that still falls means that the search is still narrowing."
        yield Panel("Search", "step-size", caption, progress.plot_step_size)
    for cost in run.settings["search"]["objectives"]:
        plot = partial(progress.plot_pareto_front, cost=cost)
        yield Panel("Search", f"pareto-{cost}", "The score against its cost.", plot)
    yield from _of_genes(run)
    if not has_taps(run):
        yield from _of_logged_memory(run)
    if len(run.error_budget):
        caption = "What the error of each generation's best candidate consists of."
        yield Panel("Terms", "error-budget", caption, terms.plot_error_budget)


def _of_logged_memory(run: Run) -> Iterator[Panel]:
    log = run.generations
    if run.capacity.mc.notna().any():
        caption = "What each generation's best candidate remembers, above what the task needs."
        yield Panel("Memory", "capacity-map", caption, memory.plot_capacity_map, 4.4)
    if log.cosine.count() > 1:
        caption = "How well that memory matches the task's needs; 1 is the same shape."
        yield Panel("Memory", "memory-cosine", caption, memory.plot_memory_trend, 4.4)


def _of_genes(run: Run) -> Iterator[Panel]:
    table = genes.gene_importance(run, whole=True)
    count = int((table.importance > table.chance).sum())
    if table.importance.any():
        caption = (
            f"Which genes decided the ranking. {count or 'None'} of {len(table)} "
            f"{'pass' if count > 1 else 'passes'} the level that luck passes in 1 search of 20."
        )
        plot = partial(genes.plot_gene_importance, whole=True)
        yield Panel("Genes", "gene-importance", caption, plot)
    if len(run.generations) > 1:
        caption = "Where the highest-ranked genes went. One below the chance level may just drift."
        yield Panel("Genes", "gene-trajectories", caption, genes.plot_gene_trajectories)
    if len(genes.genes_at_bounds(run)):
        caption = "Genes pressed against a bound."
        yield Panel("Genes", "genes-at-bounds", caption, genes.plot_genes_at_bounds)


def _of_champion(run: Run, hardware: bool) -> Iterator[Panel]:
    family = type(run.study.family)
    yield from mode_panels(run)
    if hardware:
        caption = "On worse hardware, one imperfection at a time: median and range of 5 reservoirs."
        yield Panel("Hardware", "robustness", caption, plot_robustness)
    if free_run.has_attractor(run):
        for source, caption in (
            ("true", "The attractor of the training data."),
            (
                "generated",
                "That of one reservoir's free run, on the same scale. A longer one is denser.",
            ),
        ):
            plot = partial(free_run.plot_attractor, source=source)
            yield Panel("Attractor", f"attractor-{source}", caption, plot, 4.4)
    yield from _of_terms(run)
    if is_linear(run):  # its neurons play no part
        return
    caption = (
        "What the champion's neurons remember, over the task's needs; the band is one deviation of "
        "3 draws. Totals count only the lags that are shown."
    )
    if has_taps(run):
        caption += " The model also has taps on past inputs, which are not counted."
    yield Panel("Memory", "champion-capacity", caption, profiles.plot_champion_capacity)
    for name, caption, ablation in _ABLATIONS if ablations.has_delays(run) else ():
        yield Panel("Memory", name, f"{caption} {_RETRAINED}", ablation, 4.0)
    if issubclass(family, AdaptiveNetwork):
        caption = f"The weights before they adapted. {_RETRAINED}"
        yield Panel("Memory", "without-plasticity", caption, ablations.plot_without_plasticity, 4.0)
    own = anatomy.own_reservoir(run)
    for part in _ANATOMY:
        if issubclass(type(own) if own else family, part.kinds) and _is_worth_drawing(run, part):
            # Which of a user's genes shape a part is not known.
            yield from _before_and_after(run, part._replace(genes=()) if own else part)


def _is_worth_drawing(run: Run, part: _Anatomy) -> bool:
    if part.name == "projections":
        return bool(run.settings["reservoir"]["clusters"] > 1)
    return part.name not in _NEED_DELAYS or ablations.has_delays(run)


def _before_and_after(run: Run, part: _Anatomy) -> Iterator[Panel]:
    assert run.stored_champion is not None
    evolved = {slot.name for slot in run.space.slots}
    if part.genes and evolved.isdisjoint(part.genes):
        yield Panel("Reservoir", part.name, f"{part.title} of one draw; not evolved.", part.plot)
        return
    first = int(run.generations.dropna(subset="best").generation.iloc[0])
    caption = f"{part.title}: the champion ({run.stored_champion.origin})."
    if run.params(first) == run.champion:
        yield Panel("Reservoir", part.name, caption, part.plot)
        return
    early = f"{part.title}: the best of generation {first}."
    plot = partial(part.plot, generation=first)
    yield Panel("Reservoir", f"{part.name}-first", early, plot, pair=part.name)
    yield Panel("Reservoir", part.name, caption, part.plot, pair=part.name)


def _of_terms(run: Run) -> Iterator[Panel]:
    reason, mode = run.study.unexpandable, run.study.mode
    # Without the task's terms, only those of neurons that are read as they are say anything.
    if reason and (has_taps(run) or mode.whole_sequences):
        return
    beside = (
        f"The task has no expansion and no error budget, because {reason}."
        if reason
        else "What the task needs stands beside what the champion holds."
    )
    for degree, caption in (
        (
            2,
            f"Products of two past inputs, by the later one's lag and the window between. {beside}",
        ),
        (3, "Products of three, summed over the middle one. White cells were not measured."),
    ):
        with suppress(*FAULTS):  # the figure then says why it cannot be had
            if not terms.has_terms(run, degree):
                continue
        plot = partial(terms.plot_term_maps, degree=degree)
        yield Panel("Terms", f"terms-degree-{degree}", caption, plot, 4.0)
    if not reason:
        caption = "What the champion's error consists of, and its largest terms; mean of 3 draws."
        yield Panel("Terms", "champion-budget", caption, terms.plot_champion_budget, 4.0)
