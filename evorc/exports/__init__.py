"""What a run is turned into: a model, tables, or an Optuna storage."""
