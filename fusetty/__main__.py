import sys

from fusetty.cli.main import main

sys.exit(main())
