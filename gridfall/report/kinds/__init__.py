"""A module for each kind of result. Its `page` says what a report holds."""
