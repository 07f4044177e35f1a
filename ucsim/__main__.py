"""`python -m ucsim`."""

from ucsim.cli.main import main

raise SystemExit(main())
