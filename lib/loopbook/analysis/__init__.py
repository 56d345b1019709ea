"""Stability, roots, simulation, margins, integrity, interaction, dominance and robustness."""
