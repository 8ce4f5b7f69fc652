"""A reservoir with its readout: training, scoring, saving and using one."""
