"""The entry point of the controller node."""

import sys

from ra_sos.ros.controller.node import main

if __name__ == "__main__":
    sys.exit(main())
