"""The simulator on the swing equations."""
