"""Simulation, coverage and pictures. Private."""
