import sys

from lyzflow._cli import main

sys.exit(main())
