"""Regular vines: their structure, likelihood, simulation and selection."""
