"""`python -m tariffmip` is the `tariffmip` command."""

from tariffmip.cli.app import main

if __name__ == "__main__":
    main()
