"""A run from its folder to its report: the stages in order, checkpoints and restarts. Private."""
