import sys

from roomkit_mcp.cli import main

sys.exit(main())
