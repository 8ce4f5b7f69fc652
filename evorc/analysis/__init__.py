"""Tables, plots and the report. Nothing here writes to a run's log.

Where a function takes a run, it also takes a campaign, the path of either, a list of those, or a
dict from names to those. `names={"kind=ddn": "DDN"}` renames groups. Tables of many runs begin
with the columns group and seed. Each `plot_*` function takes optional matplotlib axes, and returns
them; of several plots, the first.
"""

from evorc.analysis import (
    ablations,
    agreement,
    anatomy,
    averages,
    classes,
    free_run,
    genes,
    many,
    memory,
    misses,
    prediction,
    profiles,
    progress,
    refinement,
    robustness,
    terms,
)
from evorc.analysis.comparison.by_study import (
    compare_scores as compare_scores,
    differing_settings as differing_settings,
    plot_comparison as plot_comparison,
)
from evorc.analysis.comparison.frames import compare_runs as compare_runs
from evorc.analysis.report import write_report as write_report
from evorc.analysis.sweeps import plot_sweep as plot_sweep

ablation_scores = many.table(ablations.ablation_scores)
plot_distant_input = many.plot(
    ablations.plot_distant_input, averages.of_profiles(ablations.with_distant_input)
)
plot_scaled_distances = many.plot(
    ablations.plot_scaled_distances, averages.of_profiles(ablations.with_scaled_distances)
)
plot_without_delays = many.plot(
    ablations.plot_without_delays, averages.of_profiles(ablations.without_delays)
)
plot_without_plasticity = many.plot(
    ablations.plot_without_plasticity, averages.of_profiles(ablations.without_plasticity)
)
with_distant_input = many.table(ablations.with_distant_input)
with_scaled_distances = many.table(ablations.with_scaled_distances)
without_delays = many.table(ablations.without_delays)
without_plasticity = many.table(ablations.without_plasticity)

connections = many.table(anatomy.connections)
delay_lines = many.table(anatomy.delay_lines)
eigenvalues = many.table(anatomy.eigenvalues)
mask = many.table(anatomy.mask)
neurons = many.table(anatomy.neurons)
plot_adaptation = many.plot(anatomy.plot_adaptation)
plot_delay_lines = many.plot(anatomy.plot_delay_lines)
plot_delays = many.plot(anatomy.plot_delays)
plot_eigenvalues = many.plot(anatomy.plot_eigenvalues)
plot_mask = many.plot(anatomy.plot_mask)
plot_neurons = many.plot(anatomy.plot_neurons)
plot_projections = many.plot(anatomy.plot_projections)
projections = many.table(anatomy.projections)

attractor = many.table(free_run.attractor)
free_run_statistics = many.table(free_run.free_run_statistics)
plot_attractor = many.plot(free_run.plot_attractor)

gene_agreement = many.of_groups(agreement.gene_agreement)
gene_importance = many.table(genes.gene_importance, averages.gene_importance)
gene_trajectories = many.table(genes.gene_trajectories)
genes_at_bounds = many.table(genes.genes_at_bounds)
plot_gene_agreement = many.of_groups(agreement.plot_gene_agreement)
plot_gene_importance = many.plot(genes.plot_gene_importance, averages.plot_gene_importance)
plot_gene_scores = many.plot(genes.plot_gene_scores)
plot_gene_trajectories = many.plot(genes.plot_gene_trajectories)
plot_genes_at_bounds = many.plot(genes.plot_genes_at_bounds)

champion_capacity = many.table(profiles.champion_capacity)
plot_capacity_map = many.plot(memory.plot_capacity_map, averages.plot_capacity_map)
plot_champion_capacity = many.plot(
    profiles.plot_champion_capacity, averages.of_profiles(profiles.champion_capacity)
)
plot_coverage = many.plot(memory.plot_coverage)
plot_memory_trend = many.plot(memory.plot_memory_trend, averages.plot_memory_trend)

errors_by_step = many.table(misses.errors_by_step)
mistakes = many.table(classes.mistakes)
plot_errors = many.plot(misses.plot_errors)
plot_prediction = many.plot(prediction.plot_prediction)
predictions = many.table(prediction.predictions)

pareto_front = many.table(progress.pareto_front)
plot_failures = many.plot(progress.plot_failures)
plot_fitness = many.plot(progress.plot_fitness, averages.plot_fitness)
plot_pareto_front = many.plot(progress.plot_pareto_front)
plot_step_size = many.plot(progress.plot_step_size, averages.plot_step_size)

plot_refined_budget = many.plot(refinement.plot_refined_budget)
plot_refined_capacity = many.plot(refinement.plot_refined_capacity)
plot_refinement = many.plot(refinement.plot_refinement)
refinement_curves = many.table(refinement.refinement_curves)

plot_robustness = many.plot(robustness.plot_robustness)

champion_budget = many.table(terms.champion_budget)
champion_terms = many.table(terms.champion_terms)
plot_champion_budget = many.plot(terms.plot_champion_budget)
plot_error_budget = many.plot(terms.plot_error_budget)
plot_term_maps = many.plot(terms.plot_term_maps)
task_terms = many.table(terms.task_terms)

# "as" tells type checkers that a name is public.
__all__ = sorted(name for name, value in globals().items() if callable(value))
