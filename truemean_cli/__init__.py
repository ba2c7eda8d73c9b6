"""The `truemean` command, a module per subcommand."""
