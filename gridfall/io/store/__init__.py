"""The one store of results: what makes two studies the same, their folders and checkpoints."""
