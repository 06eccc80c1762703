"""`make gazebo`. It says what is missing before anything imports ROS."""

import importlib.util
import sys

from ra_sos.errors import InputError
from ra_sos.ros.simulators.gazebo.installation import find_gz


def main() -> int:
    try:
        find_gz()
        if not importlib.util.find_spec("rclpy"):
            raise InputError("rclpy was not found, and the games need it. Source a ROS 2 installation.")
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    from ra_sos.ros.simulators.gazebo import games

    return games.main()


if __name__ == "__main__":
    sys.exit(main())
