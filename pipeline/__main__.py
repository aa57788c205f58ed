import sys

from subsieve.command.cli import main

sys.exit(main())
