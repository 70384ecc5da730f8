"""The checker. It reads a result in the stored format, and imports no solver. docs/proofs.md has the theorem."""
