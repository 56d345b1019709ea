import sys

from loopbook.cli import main

sys.exit(main())
