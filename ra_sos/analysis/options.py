"""The flags of `ra-sos simulate`. Free of NumPy, so that --help is quick."""

from __future__ import annotations

import argparse

ADVERSARIES = ("chasing", "random", "worst")
DRIVERS = ("reckless", "random")
EPISODES = 300


def add_simulate_arguments(parser: argparse.ArgumentParser) -> None:
    """Each flag has the name of a parameter of `simulation.simulate`."""
    parser.add_argument("--episodes", type=int, metavar="N", help=f"default: {EPISODES}, or fewer if they are long")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument("--adversary", choices=("all", *ADVERSARIES), default="all")
    parser.add_argument("--driver", choices=DRIVERS, help="filter this driver's commands, beside a plain switch")
