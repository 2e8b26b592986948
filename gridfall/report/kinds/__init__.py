"""One module for each kind of result: its class, as `RESULT`, and what its `page` holds."""
