"""The subcommands of `replanner`, one a module. They import what is slow only when run."""
