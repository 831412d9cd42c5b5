"""The commands of `dyepack`."""
