"""``python -m coopreg_ros`` is ``coopreg``."""

import sys

from coopreg_ros.cli import main

sys.exit(main())
