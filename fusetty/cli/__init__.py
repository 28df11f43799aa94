"""The fusetty command. Each subcommand is a module with a main(arguments) function."""
