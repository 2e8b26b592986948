"""Case files, in every format."""
