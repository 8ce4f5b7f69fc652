"""Tables, plots and the report. Nothing here writes to a run's log.

Each `plot_*` function takes a run and optional matplotlib axes, and returns the axes.
"""

from evorc.analysis.ablations import (
    ablation_scores as ablation_scores,
    plot_distant_input as plot_distant_input,
    plot_scaled_distances as plot_scaled_distances,
    plot_without_delays as plot_without_delays,
    plot_without_plasticity as plot_without_plasticity,
    with_distant_input as with_distant_input,
    with_scaled_distances as with_scaled_distances,
    without_delays as without_delays,
    without_plasticity as without_plasticity,
)
from evorc.analysis.anatomy import (
    connections as connections,
    delay_lines as delay_lines,
    eigenvalues as eigenvalues,
    mask as mask,
    neurons as neurons,
    plot_adaptation as plot_adaptation,
    plot_delay_lines as plot_delay_lines,
    plot_delays as plot_delays,
    plot_eigenvalues as plot_eigenvalues,
    plot_mask as plot_mask,
    plot_neurons as plot_neurons,
    plot_projections as plot_projections,
    projections as projections,
)
from evorc.analysis.comparison.by_study import (
    compare_scores as compare_scores,
    differing_settings as differing_settings,
    plot_comparison as plot_comparison,
)
from evorc.analysis.comparison.frames import compare_runs as compare_runs
from evorc.analysis.free_run import (
    attractor as attractor,
    free_run_statistics as free_run_statistics,
    plot_attractor as plot_attractor,
)
from evorc.analysis.genes import (
    gene_importance as gene_importance,
    gene_trajectories as gene_trajectories,
    genes_at_bounds as genes_at_bounds,
    plot_gene_importance as plot_gene_importance,
    plot_gene_trajectories as plot_gene_trajectories,
    plot_genes_at_bounds as plot_genes_at_bounds,
)
from evorc.analysis.memory import (
    champion_capacity as champion_capacity,
    plot_capacity_map as plot_capacity_map,
    plot_champion_capacity as plot_champion_capacity,
    plot_coverage as plot_coverage,
)
from evorc.analysis.prediction import plot_prediction as plot_prediction, predictions as predictions
from evorc.analysis.progress import (
    pareto_front as pareto_front,
    plot_failures as plot_failures,
    plot_fitness as plot_fitness,
    plot_pareto_front as plot_pareto_front,
    plot_step_size as plot_step_size,
)
from evorc.analysis.refinement import (
    plot_refined_budget as plot_refined_budget,
    plot_refined_capacity as plot_refined_capacity,
    plot_refinement as plot_refinement,
    refinement_curves as refinement_curves,
)
from evorc.analysis.report import write_report as write_report
from evorc.analysis.robustness import plot_robustness as plot_robustness
from evorc.analysis.sweeps import plot_sweep as plot_sweep
from evorc.analysis.terms import (
    champion_budget as champion_budget,
    champion_terms as champion_terms,
    plot_champion_budget as plot_champion_budget,
    plot_error_budget as plot_error_budget,
    plot_term_maps as plot_term_maps,
    task_terms as task_terms,
)

# "as" tells type checkers that a name is public.
__all__ = sorted(name for name, value in globals().items() if callable(value))
