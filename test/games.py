"""A scenario that the tests of the search share. Each adds its steps and settings."""

# Without an avoid set, the true set is |x| <= 1.25.
WINDY_LINE = """
name: line
states: {x: [-2, 2]}
controls: {u: [-1, 1]}
disturbances: {d: [-0.25, 0.25]}
dynamics: {x: u + d}
target: x^2 <= 0.25
horizon: 1
"""
