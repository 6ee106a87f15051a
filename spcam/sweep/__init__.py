"""Simulated captures over scenes, methods, budgets, rigs and seeds."""

from spcam.sweep.figure import plot_sweep
from spcam.sweep.running import run_sweep

__all__ = ["plot_sweep", "run_sweep"]
