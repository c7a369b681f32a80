import sys

from pdcut_dask.cli import main

sys.exit(main())
