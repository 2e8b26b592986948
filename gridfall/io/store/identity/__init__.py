"""What makes two studies the same."""
