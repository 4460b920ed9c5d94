import sys

from trialpool.cli import main

sys.exit(main())
