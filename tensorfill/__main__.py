import sys

from tensorfill_launcher import main

sys.exit(main())
