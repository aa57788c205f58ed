"""Runs the `subsieve` command when a user types `python -m subsieve`."""

import sys

# This is the folder `pipeline/`, under a name that a user's own `pipeline.py` cannot hide.
from subsieve.command.cli import main

sys.exit(main())
