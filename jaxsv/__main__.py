"""`python -m jaxsv`."""

import sys

from jaxsv.cli import main

sys.exit(main())
