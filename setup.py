"""All metadata is here: colcon loses the scripts if pyproject.toml has a [project] table."""

from pathlib import Path

from setuptools import find_packages, setup

NODES = ["synthesis_node", "controller_node", "simulator_node"]
SIMULATOR_NODES = ["turtlesim_bridge", "mujoco_node", "defender_node", "guard_node"]
SIMULATOR_NODES += ["gazebo_node", "gazebo_bridge", "gazebo_base"]


def shared_files() -> list[tuple[str, list[str]]]:
    """config/ and launch/ go to share/ra_sos, under pip as under colcon."""
    files = [*Path("config").rglob("*"), *Path("launch").glob("*.py"), Path("package.xml")]
    suffixes = (".yaml", ".cert", ".rviz", ".sdf", ".pgm", ".py", ".xml")
    wanted = [file for file in sorted(files) if file.suffix in suffixes]
    return [(str("share/ra_sos" / file.parent), [str(file)]) for file in wanted]


setup(
    name="ra_sos",
    version="0.1.0",
    description="Reach-avoid controllers by sum-of-squares dynamic programming, proved by an exact checker.",
    maintainer="ra_sos maintainers",
    maintainer_email="maintainers@example.org",
    license="Apache-2.0",
    packages=find_packages(include=["ra_sos", "ra_sos.*"]),
    package_data={"": ["*.html", "*.css", "*.js", "py.typed"]},
    data_files=[("share/ament_index/resource_index/packages", ["resource/ra_sos"]), *shared_files()],
    zip_safe=False,
    install_requires=[
        "numpy",
        "scipy",
        "sympy",
        "mpmath",
        "pyyaml",
        "matplotlib",
        "tqdm",
        "threadpoolctl",
        "numba",
        "pillow",
    ],
    extras_require={
        "solvers": ["cvxpy", "clarabel", "scs"],
        "mosek": ["cvxpy", "mosek"],
        "hj": ["hj_reachability"],
        "dask": ["distributed"],
        "mujoco": ["mujoco"],
        "bags": ["rosbags"],
        "test": ["pytest", "pytest-xdist", "hypothesis"],
    },
    entry_points={
        "console_scripts": [
            "ra-sos = ra_sos.cli:main",
            *(f"{node} = ra_sos.ros.{node}:main" for node in NODES),
            *(f"{node} = ra_sos.ros.simulators.{node}:main" for node in SIMULATOR_NODES),
        ]
    },
)
