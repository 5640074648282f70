"""Before and around a run: estimates, self-checks, Slurm jobs, and tables of many runs. Private."""
