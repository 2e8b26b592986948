"""A module for each kind of result, named after its class. Its `page` says what a report holds."""
