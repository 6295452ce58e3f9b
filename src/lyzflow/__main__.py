import sys

from lyzflow._cli import console

sys.exit(console())
