"""``python -m loglrtr`` is the ``loglrtr`` command."""

import sys

from loglrtr._toolbox.cli import main

sys.exit(main())
