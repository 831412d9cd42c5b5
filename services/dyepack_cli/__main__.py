"""`python -m dyepack_cli` is `dyepack`."""

from dyepack_cli.main import main

if __name__ == "__main__":
    main()
