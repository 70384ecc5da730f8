"""The subcommands of `mpfp`. Each has a `run(options)` that returns why the accuracy was missed, or nothing."""
