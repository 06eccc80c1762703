"""Polynomials, sum-of-squares programs and their solvers. Private."""
