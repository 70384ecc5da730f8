"""Results as files, in the format of docs/format.md. What a released version wrote must open for good."""
