"""The public calls. Each checks its arguments, runs the steps in order, and wraps the result."""
