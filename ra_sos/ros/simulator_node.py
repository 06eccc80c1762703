"""The entry point of the simulator node."""

import sys

from ra_sos.ros.simulators.builtin_node import main

if __name__ == "__main__":
    sys.exit(main())
