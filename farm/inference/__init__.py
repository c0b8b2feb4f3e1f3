"""Modes, warm-up, attempts and the convergence rule, for any program on any engine."""
