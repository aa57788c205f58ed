"""`python -m subsieve`, which works beside a user's own `pipeline.py`."""

import sys

from subsieve.command.cli import main

sys.exit(main())
