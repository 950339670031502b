"""`python -m temcal.daemon` is the `temcal` command."""

from temcal.daemon.cli.main import main

if __name__ == "__main__":
    main()
