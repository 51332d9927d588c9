import sys

from boresight.pipeline.cli import main

sys.exit(main())
