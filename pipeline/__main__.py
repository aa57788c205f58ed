"""Runs the `subsieve` command when this package is started with `python -m`."""

import sys

from subsieve.command.cli import main

sys.exit(main())
