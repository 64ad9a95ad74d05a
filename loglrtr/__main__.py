"""``python -m loglrtr`` is the ``loglrtr`` command."""

import sys

from loglrtr._cli import main

sys.exit(main())
