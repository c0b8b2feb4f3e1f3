"""`python -m farm`, which job scripts use because it needs nothing on the PATH."""

from farm.cli import main

main()
