import sys

from foodsweep.papers.download.fetching import main

sys.exit(main())
