"""Tables, plots and the report. Nothing here writes to a run's log.

Each `plot_*` function takes a run and optional matplotlib axes, and returns the axes.
"""

from evorc.analysis.ablations import (
    ablation_scores,
    plot_distant_input,
    plot_scaled_distances,
    plot_without_delays,
    plot_without_plasticity,
    with_distant_input,
    with_scaled_distances,
    without_delays,
    without_plasticity,
)
from evorc.analysis.anatomy import (
    connections,
    delay_lines,
    eigenvalues,
    mask,
    neurons,
    plot_adaptation,
    plot_delay_lines,
    plot_delays,
    plot_eigenvalues,
    plot_mask,
    plot_neurons,
    plot_projections,
    projections,
)
from evorc.analysis.comparison.by_study import compare_scores, differing_settings, plot_comparison
from evorc.analysis.comparison.frames import compare_runs
from evorc.analysis.free_run import attractor, free_run_statistics, plot_attractor
from evorc.analysis.genes import (
    gene_importance,
    gene_trajectories,
    genes_at_bounds,
    plot_gene_importance,
    plot_gene_trajectories,
    plot_genes_at_bounds,
)
from evorc.analysis.memory import (
    champion_capacity,
    plot_capacity_map,
    plot_champion_capacity,
    plot_coverage,
)
from evorc.analysis.prediction import plot_prediction, predictions
from evorc.analysis.progress import (
    pareto_front,
    plot_failures,
    plot_fitness,
    plot_pareto_front,
    plot_step_size,
)
from evorc.analysis.report import write_report
from evorc.analysis.robustness import plot_robustness
from evorc.analysis.sweeps import plot_sweep
from evorc.analysis.terms import (
    champion_budget,
    champion_terms,
    plot_champion_budget,
    plot_error_budget,
    plot_term_maps,
    task_terms,
)

__all__ = [
    "ablation_scores",
    "attractor",
    "champion_budget",
    "champion_capacity",
    "champion_terms",
    "compare_runs",
    "compare_scores",
    "connections",
    "delay_lines",
    "differing_settings",
    "eigenvalues",
    "free_run_statistics",
    "gene_importance",
    "gene_trajectories",
    "genes_at_bounds",
    "mask",
    "neurons",
    "pareto_front",
    "plot_adaptation",
    "plot_attractor",
    "plot_capacity_map",
    "plot_champion_budget",
    "plot_champion_capacity",
    "plot_comparison",
    "plot_coverage",
    "plot_delay_lines",
    "plot_delays",
    "plot_distant_input",
    "plot_eigenvalues",
    "plot_error_budget",
    "plot_failures",
    "plot_fitness",
    "plot_gene_importance",
    "plot_gene_trajectories",
    "plot_genes_at_bounds",
    "plot_mask",
    "plot_neurons",
    "plot_pareto_front",
    "plot_prediction",
    "plot_projections",
    "plot_robustness",
    "plot_scaled_distances",
    "plot_step_size",
    "plot_sweep",
    "plot_term_maps",
    "plot_without_delays",
    "plot_without_plasticity",
    "predictions",
    "projections",
    "task_terms",
    "with_distant_input",
    "with_scaled_distances",
    "without_delays",
    "without_plasticity",
    "write_report",
]
