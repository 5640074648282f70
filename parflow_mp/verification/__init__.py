"""Analytic and published cases, which `parflow-mp verify` runs. Private."""
