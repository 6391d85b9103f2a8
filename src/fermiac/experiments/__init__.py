"""Repeats an analysis on simulated, resampled or varied inputs."""
