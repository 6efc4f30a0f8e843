"""``python -m phantom_astro`` is the ``phantom-astro`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
