"""`python -m aedes_fem` is the `aedes-fem` command."""

import sys

from aedes_fem.cli import main

sys.exit(main())
