"""Runs: a config, its folder, and one driver that plans, resumes and reports every task."""
